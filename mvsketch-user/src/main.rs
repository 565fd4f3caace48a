fn main() -> std::process::ExitCode {
    mvsketch_user::cli::main()
}
