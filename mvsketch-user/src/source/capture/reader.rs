//! One capture as a series of records. It may be several files of either format, joined end to end.

use std::path::Path;

use indicatif::ProgressBar;

use super::fault::Fault;
use super::foreign::{self, TELLING_BYTES};
use super::input::Input;
use super::interface::{InterfaceNames, Record};
use super::link::LinkType;
use super::pcap::{self, Pcap};
use super::pcapng::PcapNg;

pub struct Reader {
    input: Input,
    /// The header of the pcap file that is being read, if it is one.
    pcap: Option<Pcap>,
    pcapng: PcapNg,
}

impl Reader {
    pub fn open(
        path: &Path,
        progress: &ProgressBar,
        names: &mut InterfaceNames,
    ) -> Result<Self, Fault> {
        let mut input = Input::open(path, progress)?;
        if input.is_at_end()? {
            return Err(Fault::Empty);
        }
        let is_known = match input.peek(4) {
            Ok(start) => pcap::magic(start).is_some() || PcapNg::begins(start),
            Err(Fault::CutOff { .. }) => return Err(Fault::NotCapture),
            Err(fault) => return Err(fault),
        };
        if !is_known {
            let foreign = foreign::recognize(input.peek_up_to(TELLING_BYTES));
            return Err(foreign.map_or(Fault::NotCapture, Fault::Foreign));
        }
        let mut reader = Self {
            input,
            pcap: None,
            pcapng: PcapNg::default(),
        };
        reader.begin_file(names)?;
        // A pcap file has one link type, so nothing is gained by reading on.
        reader.pcapng.verdict()?;
        Ok(reader)
    }

    fn begin_file(&mut self, names: &mut InterfaceNames) -> Result<(), Fault> {
        self.pcap = Pcap::open(&mut self.input, names)?;
        if let Some(pcap) = &self.pcap {
            self.pcapng.meet(pcap.interface.link_type);
        }
        Ok(())
    }

    /// The link type to refuse the file by, unless a supported interface is still to come.
    pub fn refused_link(&self) -> Option<LinkType> {
        self.pcapng.refused_link()
    }

    /// Gives `take` the records that are left, until it returns false for one, which is then the
    /// result.
    #[inline(always)]
    pub fn read(
        &mut self,
        names: &mut InterfaceNames,
        mut take: impl FnMut(Record<&[u8]>) -> bool,
    ) -> Result<Option<Record<Vec<u8>>>, Fault> {
        loop {
            if let Some(pcap) = &self.pcap {
                #[expect(clippy::redundant_closure, reason = "it forces the inlining")]
                if let Some(record) = pcap.read(
                    &mut self.input,
                    names,
                    #[inline(always)]
                    |record| take(record),
                )? {
                    return Ok(Some(record));
                }
            } else {
                while let Some(record) = self.pcapng.next(&mut self.input, names)? {
                    if !take(record) {
                        return Ok(Some(record.keep()));
                    }
                }
            }
            if self.input.is_at_end()? {
                return self.pcapng.verdict().map(|()| None);
            }
            self.begin_file(names)?;
        }
    }

    pub fn next(&mut self, names: &mut InterfaceNames) -> Result<Option<Record<Vec<u8>>>, Fault> {
        self.read(names, |_| false)
    }
}
