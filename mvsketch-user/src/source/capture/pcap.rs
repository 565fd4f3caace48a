//! The classic pcap format.

use pcap_parser::{BOM_MAGIC, SHB_MAGIC};

use super::fault::Fault;
use super::input::Input;
use super::interface::{Interface, InterfaceNames, Record, halves, word};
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
    /// Before version 2.4, a record's two lengths come in either order.
    is_old: bool,
    pub interface: Interface,
}

/// The magic and whether it is big-endian, if these bytes begin a pcap file.
pub fn magic(start: &[u8]) -> Option<(u32, bool)> {
    [false, true].into_iter().find_map(|big_endian| {
        let magic = word(start, 0, big_endian);
        matches!(magic, MICROSECONDS | NANOSECONDS | MODIFIED).then_some((magic, big_endian))
    })
}

/// Whether a record's header is in truth the start of another file, of either format. Its first
/// word alone could be a time.
#[cold]
fn begins_file(header: &[u8]) -> bool {
    match magic(header) {
        Some((_, big_endian)) => matches!(halves(header, 4, big_endian), [2, 0..=4]),
        None => {
            let mark = word(header, 8, false);
            word(header, 0, false) == SHB_MAGIC && [mark, mark.swap_bytes()].contains(&BOM_MAGIC)
        }
    }
}

impl Pcap {
    /// Reads the file header, or returns `None` if the input goes on with something else.
    pub fn open(input: &mut Input, names: &mut InterfaceNames) -> Result<Option<Self>, Fault> {
        let Some((magic, big_endian)) = magic(input.peek(4)?) else {
            return Ok(None);
        };
        let header = input.take(FILE_HEADER)?;
        let version = halves(header, 4, big_endian);
        if version[0] != 2 {
            return Err(Fault::Version("pcap", version));
        }
        // The bits above the link type describe the frame's checksum.
        let link_type = LinkType(word(header, 20, big_endian) as u16);
        Ok(Some(Self {
            big_endian,
            nanos_per_tick: if magic == NANOSECONDS { 1 } else { 1000 },
            padding: if magic == MODIFIED { 8 } else { 0 },
            is_old: version[1] < 4,
            interface: Interface::new(link_type, names.number("0")),
        }))
    }

    /// See `Reader::read`. It ends where another file begins. The loop is here, so that a record
    /// stays in registers.
    #[inline(always)]
    pub fn read(
        &self,
        input: &mut Input,
        names: &mut InterfaceNames,
        mut take: impl FnMut(Record<&[u8]>) -> bool,
    ) -> Result<Option<Record<Vec<u8>>>, Fault> {
        let (is_usual, data_at) = (
            !self.big_endian && !self.is_old,
            RECORD_HEADER + self.padding,
        );
        // No file begins with zero.
        let mut last_second = 0;
        while !input.is_at_end()? {
            let header = input.peek(RECORD_HEADER)?;
            let field = |at| word(header, at, false);
            let mut fields = [field(0), field(4), field(8), field(12)];
            if fields[0] != last_second {
                if begins_file(header) {
                    break;
                }
                last_second = fields[0];
            }
            if !is_usual {
                std::hint::cold_path();
                fields = self.reordered(fields);
            }
            let [seconds, ticks, captured, length] = fields;
            let data = &input.take((captured as usize).saturating_add(data_at))?[data_at..];
            let record = Record {
                interface: self.interface.of_frame(data, names),
                time: Some(
                    u64::from(seconds) * 1_000_000_000 + u64::from(ticks) * self.nanos_per_tick,
                ),
                length,
                data,
            };
            if !take(record) {
                return Ok(Some(record.keep()));
            }
        }
        Ok(None)
    }

    /// A record's header that was read as little-endian, in its true order.
    fn reordered(&self, fields: [u32; 4]) -> [u32; 4] {
        let swap = |field: u32| {
            if self.big_endian {
                field.swap_bytes()
            } else {
                field
            }
        };
        match fields.map(swap) {
            [seconds, ticks, a, b] if self.is_old => [seconds, ticks, a.min(b), a.max(b)],
            fields => fields,
        }
    }
}
