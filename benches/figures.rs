fn main() {
    ripplerig::run_benchmarks();
}
