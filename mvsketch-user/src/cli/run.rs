//! `mvsketch run`

use anyhow::Result;

use super::live::LiveOptions;
use super::options::DaemonOptions;
use crate::sink::print::Format;
use crate::source::kernel::KernelSource;

#[derive(clap::Args)]
pub struct Options {
    /// An interface, or a pattern such as 'eth*'; repeatable
    #[arg(short, long = "interface", value_name = "IFACE", required = true, num_args = 1..)]
    interfaces: Vec<String>,
    #[command(flatten)]
    live: LiveOptions,
    #[command(flatten)]
    daemon: DaemonOptions,
}

pub fn run(options: Options) -> Result<()> {
    let daemon = options.daemon.daemon(Format::None)?;
    let source = KernelSource::open(options.live.options(&options.interfaces)?, &daemon.context)?;
    daemon.run(source)
}
