fn main() -> std::process::ExitCode {
    bustap::main()
}
