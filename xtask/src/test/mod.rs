//! `cargo xtask test`: every test, each in the setting that it needs.
//!
//! | Test target | Runs |
//! |---|---|
//! | `kernel` | in a VM for each kernel, or with `--host` as root on the running one |
//! | `system` | as root on the running kernel |
//! | any other | as the user |

mod binaries;
mod namespace;
pub mod soak;
pub mod suite;
mod verdict;
pub mod vm;

use std::process::{self, Command};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result};

use self::binaries::TestBinary;
use self::suite::Setting;
use self::verdict::Tally;
use self::vm::Kernel;
use crate::apt;
use crate::shell::elevated;

const CAPTURES_VARIABLE: &str = "MVSKETCH_CAPTURES";
/// For all the tests of one binary. Each test has a shorter one of its own.
const SUITE_DEADLINE: Duration = Duration::from_secs(20 * 60);

#[derive(clap::Args)]
pub struct Options {
    /// Run the kernel tests on the running kernel, in place of the VMs
    #[arg(long)]
    host: bool,
    /// Run the kernel tests in a VM on this image, or on Debian's 5.10, 6.1 or 6.12; repeatable
    /// [default: those three]
    #[arg(long, value_name = "IMAGE")]
    kernel: Vec<String>,
    /// Run only the tests whose TARGET::NAME contains this, such as `kernel::` or `parser`
    #[arg(default_value = "", hide_default_value = true)]
    filter: String,
}

pub fn run(options: &Options) -> Result<()> {
    let kernels = match options.kernel.as_slice() {
        [] if !options.host => Kernel::defaults(),
        names => names
            .iter()
            .map(|name| Kernel::named(name))
            .collect::<Result<_>>()?,
    };
    // Tests start in their package's folder, where a relative path would mean something else.
    let captures = env::var_os(CAPTURES_VARIABLE)
        .map(fs::canonicalize)
        .transpose()
        .with_context(|| format!("{CAPTURES_VARIABLE} names no folder"))?;
    if let Some(captures) = &captures {
        // SAFETY: no other thread has been started yet.
        unsafe { env::set_var(CAPTURES_VARIABLE, captures) };
    }

    let build = binaries::build(&["--workspace"])?;
    let mut tally = Tally::default();
    let mut kernel_tests = None;
    for binary in &build.tests {
        if binary.list(&options.filter)?.is_empty() {
            continue;
        }
        match binary.target.as_str() {
            "kernel" => kernel_tests = Some(binary),
            "system" => tally.follow("root", on_host(binary, Setting::Root, options)?),
            _ => tally.follow("user", on_host(binary, Setting::User, options)?),
        }
    }
    if let Some(binary) = kernel_tests {
        if options.host {
            tally.follow("host kernel", on_host(binary, Setting::Root, options)?);
        }
        for kernel in kernels {
            let guest = vm::Guest {
                tests: binary,
                filter: &options.filter,
                programs: &build.programs,
                captures: captures.as_deref(),
            };
            match guest.boot_command(&kernel) {
                Ok(qemu) => tally.follow(&kernel.to_string(), qemu),
                Err(error) => tally.fail(&kernel.to_string(), &error),
            }
        }
    }
    print!("{tally}");
    process::exit(if tally.is_success() { 0 } else { 1 })
}

fn on_host(binary: &TestBinary, setting: Setting, options: &Options) -> Result<Command> {
    if setting == Setting::Root {
        apt::require(&[("ip", "iproute2"), ("ethtool", "ethtool")])?;
    }
    let xtask = env::current_exe()?;
    let mut command = match setting {
        Setting::User => Command::new(xtask),
        _ => elevated(xtask),
    };
    command.args(suite::arguments(binary, setting, &options.filter));
    Ok(command)
}
