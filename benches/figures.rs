#[allow(unsafe_code, reason = "only Cargo knows where the binary is")]
fn main() {
    // SAFETY: no other thread exists yet.
    unsafe { std::env::set_var("RIPPLERIG_BINARY", env!("CARGO_BIN_EXE_ripplerig")) };
    ripplerig::run_benchmarks();
}
