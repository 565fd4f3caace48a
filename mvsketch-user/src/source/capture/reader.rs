//! One capture, of either format, as a series of parsed frames.

use std::path::Path;

use indicatif::ProgressBar;
use mvsketch_common::Key;
use mvsketch_common::parser::{self, Reason};

use super::fault::Fault;
use super::input::Input;
use super::interface::{InterfaceNames, Record};
use super::link::LinkType;
use super::pcap::Pcap;
use super::pcapng::PcapNg;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Frame {
    /// Nanoseconds since 1970, if the record has a time.
    pub time: Option<u64>,
    /// The length on the wire.
    pub bytes: u32,
    pub key: Result<Key, Unmeasured>,
}

/// Why a frame gave no key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unmeasured {
    Parser(Reason),
    UnsupportedLink,
}

impl Unmeasured {
    pub fn name(self) -> &'static str {
        match self {
            Self::Parser(reason) => reason.name(),
            Self::UnsupportedLink => "unsupported_link",
        }
    }
}

pub struct Reader {
    input: Input,
    format: Format,
    decap: bool,
}

enum Format {
    Pcap(Pcap),
    PcapNg(PcapNg),
}

impl Reader {
    pub fn open(
        path: &Path,
        decap: bool,
        progress: &ProgressBar,
        names: &mut InterfaceNames,
    ) -> Result<Self, Fault> {
        let mut input = Input::open(path, progress)?;
        if input.is_at_end()? {
            return Err(Fault::Empty);
        }
        if let Err(Fault::CutOff { .. }) = input.peek(4) {
            return Err(Fault::NotCapture);
        }
        let format = match Pcap::open(&mut input, names)? {
            Some(pcap) => Format::Pcap(pcap),
            None => Format::PcapNg(PcapNg::open(&mut input)?.ok_or(Fault::NotCapture)?),
        };
        Ok(Self {
            input,
            format,
            decap,
        })
    }

    /// The link type to refuse the file by, unless a supported interface is still to come.
    pub fn refused_link(&self) -> Option<LinkType> {
        match &self.format {
            Format::Pcap(_) => None,
            Format::PcapNg(pcapng) => pcapng.refused_link(),
        }
    }

    #[inline(always)]
    pub fn next(&mut self, names: &mut InterfaceNames) -> Result<Option<Frame>, Fault> {
        let record = match &mut self.format {
            Format::Pcap(pcap) => pcap.next(&mut self.input)?,
            Format::PcapNg(pcapng) => pcapng.next(&mut self.input, names)?,
        };
        let Some(record) = record else {
            return Ok(None);
        };
        Ok(Some(Frame {
            time: record.time,
            bytes: record.length,
            key: key(&record, self.decap),
        }))
    }
}

#[inline(always)]
fn key(record: &Record, decap: bool) -> Result<Key, Unmeasured> {
    let link = record.interface.link.ok_or(Unmeasured::UnsupportedLink)?;
    let mut flow = link.flow(record.data).map_err(Unmeasured::Parser)?;
    if decap && let Some(inner) = parser::inner(record.data, &flow) {
        flow = inner;
    }
    flow.key.meta |= record.interface.key_bits;
    Ok(flow.key)
}
