fn main() -> std::process::ExitCode {
    hkc::cli::main()
}
