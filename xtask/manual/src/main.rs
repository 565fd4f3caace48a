//! Writes the man pages and shell completions into a `share` folder, from the command line's own
//! description.

use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Context, Result};
use clap_complete::Shell;
use mvsketch_user::cli::command;

fn main() -> Result<()> {
    let share = PathBuf::from(
        env::args_os()
            .nth(1)
            .context("usage: manual SHARE_FOLDER")?,
    );
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(command(), pages)?;
    for (shell, folder, name) in [
        (Shell::Bash, "bash-completion/completions", "mvsketch"),
        (Shell::Zsh, "zsh/vendor-completions", "_mvsketch"),
        (Shell::Fish, "fish/vendor_completions.d", "mvsketch.fish"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command(), "mvsketch", &mut script);
        fs::create_dir_all(share.join(folder))?;
        fs::write(share.join(folder).join(name), script)?;
    }
    Ok(())
}
