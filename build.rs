//! Builds the static archive that hkc links into samplers, so that an installed hkc needs no cargo.
//!
//! The archive is `hkc-sampler` and all that it uses. Cargo cannot yet depend on a static library,
//! so this runs a second cargo on a crate of one line.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    let out = PathBuf::from(variable("OUT_DIR"));
    for name in ["HKC_TARGETS", "CLIPPY_ARGS"] {
        println!("cargo::rerun-if-env-changed={name}");
    }
    let mut table = String::new();
    if env::var_os("CARGO_FEATURE_AOT").is_some() && env::var_os("CLIPPY_ARGS").is_none() {
        let folder = write_crate(&out.join("archive"));
        let targets =
            format!("{},{}", variable("TARGET"), env::var("HKC_TARGETS").unwrap_or_default());
        for target in targets.split([',', ' ']).filter(|target| !target.is_empty()) {
            table += &format!("({target:?}, include_bytes!({:?})),", build(&folder, target));
        }
    }
    fs::write(out.join("archives.rs"), format!("&[{table}]")).expect("OUT_DIR is writable");
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo sets {name}"))
}

fn write_crate(folder: &Path) -> PathBuf {
    // What the sampler's build script says goes stale when a checkout is moved.
    let beside = Path::new(&variable("CARGO_MANIFEST_DIR")).join("sampler");
    let sampler = if beside.exists() { beside } else { variable("DEP_HKC_SAMPLER_ROOT").into() };
    let mut manifest = format!(
        r#"
        [package]
        name = "hkc-archive"
        edition = "2024"

        [lib]
        path = "lib.rs"
        crate-type = ["staticlib"]

        [dependencies]
        hkc-sampler.path = {sampler:?}

        [workspace]

        [profile.dev]
        debug = false
        package.hkc-runtime.opt-level = 3

        [profile.release]
        lto = true
        codegen-units = 1
        strip = "debuginfo"
        package.clap_builder.opt-level = "s"
        package.clap_complete.opt-level = "s"
        # For the reasons in hkc's own manifest.
        package.faer.opt-level = 0
        package.gemm-c32.opt-level = 0
        package.gemm-c64.opt-level = 0
        package.gemm-f32.opt-level = 0
        package.nano-gemm-c32.opt-level = 0
        package.nano-gemm-c64.opt-level = 0
        package.nano-gemm-f32.opt-level = 0
        "#
    );
    // Packaged crates name each other by version, and are unpacked side by side.
    let mut runtime =
        sampler.with_file_name(format!("hkc-runtime-{}", variable("CARGO_PKG_VERSION")));
    if runtime.exists() {
        manifest += &format!("[patch.crates-io]\nhkc-runtime.path = {runtime:?}\n");
    } else {
        runtime = sampler.with_file_name("runtime");
    }
    for source in
        [sampler, runtime].iter().flat_map(|root| ["src", "Cargo.toml"].map(|p| root.join(p)))
    {
        if source.exists() {
            println!("cargo::rerun-if-changed={}", source.display());
        }
    }

    fs::create_dir_all(folder).expect("OUT_DIR is writable");
    fs::write(folder.join("Cargo.toml"), manifest).expect("OUT_DIR is writable");
    fs::write(folder.join("lib.rs"), "extern crate hkc_sampler;\n").expect("OUT_DIR is writable");
    folder.to_owned()
}

fn build(folder: &Path, target: &str) -> PathBuf {
    // Builds of several copies of hkc can share their dependencies.
    let products = env::var_os("HKC_ARCHIVE_DIR").map_or(folder.join("target"), PathBuf::from);
    // Cargo shares nothing between builds that name their target and builds that do not.
    let is_named = target != variable("HOST") || folder.iter().any(|part| part == target);
    let cargo = |subcommand: &str| {
        let mut command = Command::new(variable("CARGO"));
        command.arg(subcommand).current_dir(folder);
        if is_named || subcommand == "fetch" {
            command.args(["--target", target]);
        }
        // Samplers run on other machines, so flags such as `target-cpu=native` must not reach them,
        // and the C interface catches panics, so neither must a profile that aborts.
        command.env("CARGO_ENCODED_RUSTFLAGS", "").env_remove("RUSTC_WORKSPACE_WRAPPER");
        command
            .envs(["DEV", "RELEASE"].map(|name| (format!("CARGO_PROFILE_{name}_PANIC"), "unwind")));
        command.env("CARGO_TARGET_DIR", &products).env("CARGO_BUILD_BUILD_DIR", &products);
        command
    };
    let is_at_hand =
        || cargo("fetch").arg("--offline").output().is_ok_and(|run| run.status.success());

    // The outer build has fetched every crate already: the locked versions, or else newer ones.
    let lock = folder.join("Cargo.lock");
    let locked = fs::read("Cargo.lock").and_then(|versions| fs::write(&lock, versions));
    let is_offline = (locked.is_ok() && is_at_hand()) || {
        _ = fs::remove_file(&lock);
        is_at_hand()
    };

    let profile = variable("PROFILE");
    let mut command = cargo("build");
    command
        .args(is_offline.then_some("--offline"))
        .args((profile == "release").then_some("--release"));
    assert!(
        command.status().is_ok_and(|status| status.success()),
        "cannot build the runtime archive for {target}; is Rust's standard library for it installed?"
    );
    let built = products.join(if is_named { target } else { "" }).join(profile);
    let archive = folder.join(format!("{target}.a"));
    fs::copy(built.join("libhkc_archive.a"), &archive).expect("OUT_DIR is writable");
    archive
}
