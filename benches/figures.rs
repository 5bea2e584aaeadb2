fn main() -> std::process::ExitCode {
    ripplerig::run_benchmarks()
}
