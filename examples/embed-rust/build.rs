fn main() -> Result<(), hkc::Error> {
    hkc::build::compile("../schools.hk")?;
    hkc::build::compile("meter.hk")
}
