//! What every experiment is given: its traffic, and where its results go.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use mvsketch_user::sketch::Shape;
use mvsketch_user::source::capture::{Parser, Timeline};
use workload::{Counts, Packet, PaperKey, Workload};

/// A quick run has this many times fewer packets and flows.
const QUICK_DIVISOR: u32 = 100;

#[derive(clap::Args)]
pub struct Setup {
    /// One seed, and a hundredth of the packets and flows
    #[arg(long)]
    pub quick: bool,
    /// How many trials to average, each with its own traffic and hash
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..))]
    seeds: u64,
    /// Use these files' IPv4 packets in place of generated ones. Their halves are the two epochs
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub capture: Vec<PathBuf>,
    /// The thresholds are set so that this many flows are truly heavy
    #[arg(long, value_name = "N", default_value_t = 80)]
    pub heavy: usize,
    /// The width of the sketch in the estimator and bounds experiments
    #[arg(long, value_name = "W", default_value_t = Shape::DEFAULT.width)]
    width: usize,
    /// Where to write the results
    #[arg(long, value_name = "DIR", default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/eval"), hide_default_value = true)]
    pub out: PathBuf,
}

/// Two neighbouring epochs.
pub struct Trial {
    pub seed: u64,
    pub epochs: [Vec<Packet>; 2],
}

/// A trial's exact counts.
pub struct Exact<K> {
    /// Those of the later epoch.
    pub amounts: Counts<K>,
    pub changes: Counts<K>,
}

impl Setup {
    pub fn shape(&self) -> Result<Shape> {
        let shape = Shape {
            width: self.width,
            ..Shape::DEFAULT
        };
        ensure!(
            shape.is_valid(),
            "--width is a power of two from 64 to 1048576"
        );
        Ok(shape)
    }

    /// These named workloads, or one that stands for the capture.
    pub fn workloads(&self, all: &[(&'static str, Workload)]) -> Vec<(&'static str, Workload)> {
        match self.capture.is_empty() {
            true => all.to_vec(),
            false => vec![("capture", Workload::BACKBONE)],
        }
    }

    /// The trials of a workload, or of the capture if one was given. Each is made when it is due.
    pub fn trials(&self, workload: Workload) -> Result<impl Iterator<Item = Trial>> {
        let captured = self.read_capture()?;
        let (seeds, divisor) = if self.quick {
            (1, QUICK_DIVISOR)
        } else {
            (self.seeds, 1)
        };
        let generate = move |seed| [0, 1].map(|epoch| workload.shrunk(divisor).epoch(seed, epoch));
        Ok((1..=seeds).map(move |seed| Trial {
            seed,
            epochs: captured.clone().unwrap_or_else(|| generate(seed)),
        }))
    }

    /// Says where the traffic came from, for the title of a result.
    pub fn origin(&self) -> &'static str {
        match (self.capture.is_empty(), self.quick) {
            (false, _) => "captured traffic",
            (true, false) => "generated traffic",
            (true, true) => "generated traffic, quick run",
        }
    }

    fn read_capture(&self) -> Result<Option<[Vec<Packet>; 2]>> {
        if self.capture.is_empty() {
            return Ok(None);
        }
        let mut timeline =
            Timeline::open(&self.capture, &Default::default(), ProgressBar::hidden())?;
        let mut packets = Vec::new();
        timeline.read(false, |record| {
            if let (key, None) = Parser::default().key(record.interface, record.length, record.data)
                && !key.is_ipv6()
            {
                packets.push(Packet::from_key(&key, record.length));
            }
            true
        });
        if let Some(fault) = timeline.faults.pop() {
            return Err(fault);
        }
        ensure!(
            packets.len() >= 2,
            "the capture has fewer than two IPv4 packets"
        );
        let later = packets.split_off(packets.len() / 2);
        Ok(Some([packets, later]))
    }
}

impl Trial {
    pub fn exact<K: PaperKey>(&self) -> Exact<K> {
        let [before, amounts] = self.epochs.each_ref().map(|packets| Counts::of(packets));
        Exact {
            changes: amounts.change_since(&before),
            amounts,
        }
    }
}
