fn main() -> std::process::ExitCode {
    ripplerig::run_command_line()
}
