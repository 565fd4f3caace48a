//! `mvsketch run`

use anyhow::Result;

use super::export::ExportOptions;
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
    #[command(flatten)]
    export: ExportOptions,
}

pub fn run(options: Options) -> Result<()> {
    let live = options
        .live
        .exporting(&options.interfaces, &options.export)?;
    options
        .export
        .run(options.daemon.daemon(Format::None)?, |daemon| {
            KernelSource::open(live, &daemon.context)
        })
}
