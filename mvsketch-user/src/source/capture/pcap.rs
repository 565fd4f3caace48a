//! The classic pcap format.

use pcap_parser::{parse_pcap_frame, parse_pcap_frame_be};

use super::fault::Fault;
use super::input::Input;
use super::interface::{Interface, InterfaceNames, Record, word};
use super::link::LinkType;

const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// Written by a patched libpcap, with eight more bytes in each record's header.
const MODIFIED: u32 = 0xa1b2_cd34;
const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;

pub struct Pcap {
    big_endian: bool,
    nanos_per_tick: u64,
    /// Unused bytes between a record's header and its data.
    padding: usize,
    interface: Interface,
}

impl Pcap {
    /// Reads the file header, or returns `None` if the input begins with something else.
    pub fn open(input: &mut Input, names: &mut InterfaceNames) -> Result<Option<Self>, Fault> {
        let start = input.peek(4)?;
        let found = [false, true].into_iter().find_map(|big_endian| {
            let magic = word(start, 0, big_endian);
            matches!(magic, MICROSECONDS | NANOSECONDS | MODIFIED).then_some((magic, big_endian))
        });
        let Some((magic, big_endian)) = found else {
            return Ok(None);
        };
        // The bits above the link type describe the frame's checksum.
        let link_type = LinkType(word(input.take(FILE_HEADER)?, 20, big_endian) as u16);
        link_type.link().ok_or(Fault::Link(link_type))?;
        Ok(Some(Self {
            big_endian,
            nanos_per_tick: if magic == NANOSECONDS { 1 } else { 1000 },
            padding: if magic == MODIFIED { 8 } else { 0 },
            interface: Interface::new(link_type, names.number("0")),
        }))
    }

    #[inline(always)]
    pub fn next<'a>(&self, input: &'a mut Input) -> Result<Option<Record<'a>>, Fault> {
        if input.is_at_end()? {
            return Ok(None);
        }
        let offset = input.offset();
        let captured = word(input.peek(RECORD_HEADER)?, 8, self.big_endian) as usize;
        let bytes = input.take(captured.saturating_add(RECORD_HEADER + self.padding))?;
        let record = match self.big_endian {
            true => parse_pcap_frame_be(bytes),
            false => parse_pcap_frame(bytes),
        };
        let (_, record) = record.map_err(|_| Fault::CutOff { offset })?;
        let (seconds, ticks) = (u64::from(record.ts_sec), u64::from(record.ts_usec));
        Ok(Some(Record {
            interface: self.interface,
            time: Some(seconds * 1_000_000_000 + ticks * self.nanos_per_tick),
            length: record.origlen,
            data: &bytes[RECORD_HEADER + self.padding..],
        }))
    }
}
