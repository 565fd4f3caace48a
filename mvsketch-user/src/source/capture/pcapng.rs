//! The pcapng format: sections, each with a byte order and interfaces of its own.

use pcap_parser::{
    BOM_MAGIC, EPB_MAGIC, IDB_MAGIC, InterfaceDescriptionBlock, OptionCode, SHB_MAGIC, SPB_MAGIC,
    parse_interfacedescriptionblock_be, parse_interfacedescriptionblock_le,
};

use super::fault::Fault;
use super::input::Input;
use super::interface::{Interface, InterfaceNames, Record, halves, printable, word};
use super::link::LinkType;
use super::pcap;

/// The enhanced packet block's forerunner. It differs only in having a 16-bit interface number.
const OBSOLETE_PACKET: u32 = 2;
/// A block's type, and its length at each end.
const BLOCK_FRAME: usize = 12;
const SECTION_HEADER: usize = 28;
const MAX_INTERFACES: usize = 1 << 16;
const MAX_NAME_CHARACTERS: usize = 128;
const NANOS: u128 = 1_000_000_000;

#[derive(Default)]
pub struct PcapNg {
    big_endian: bool,
    /// Those of the current section.
    interfaces: Vec<Described>,
    has_supported_link: bool,
    unsupported_link: Option<LinkType>,
    /// Of a section with another major version, only the blocks' lengths can be read.
    is_skipping: bool,
    skipped_version: Option<[u16; 2]>,
}

struct Described {
    interface: Interface,
    snap_length: u32,
    ticks_per_second: u128,
    /// Where that is a whole number, it spares a division.
    nanos_per_tick: Option<u128>,
    offset_seconds: i64,
}

impl PcapNg {
    pub fn begins(start: &[u8]) -> bool {
        word(start, 0, false) == SHB_MAGIC
    }

    /// The link type to refuse the file by, unless a supported interface is still to come.
    pub fn refused_link(&self) -> Option<LinkType> {
        self.unsupported_link.filter(|_| !self.has_supported_link)
    }

    /// What was wrong with a file that has been read to its end.
    pub fn verdict(&self) -> Result<(), Fault> {
        match (self.refused_link(), self.skipped_version) {
            (Some(link), _) => Err(Fault::LinkType(link)),
            (_, Some(version)) => Err(Fault::Version("pcapng", version)),
            _ => Ok(()),
        }
    }

    /// Takes note of an interface, also of a pcap file that is joined to this one.
    pub fn meet(&mut self, link_type: LinkType) {
        match link_type.link() {
            Some(_) => self.has_supported_link = true,
            None => self.unsupported_link = self.unsupported_link.or(Some(link_type)),
        }
    }

    /// `None` at the end, or where a pcap file begins.
    #[inline(always)]
    pub fn next<'a>(
        &mut self,
        input: &'a mut Input,
        names: &mut InterfaceNames,
    ) -> Result<Option<Record<&'a [u8]>>, Fault> {
        while !input.is_at_end()? {
            let offset = input.offset();
            let damaged = |cause| Fault::Damaged { offset, cause };
            let header = input.peek(BLOCK_FRAME)?;
            if word(header, 0, self.big_endian) != EPB_MAGIC && pcap::magic(header).is_some() {
                break;
            }
            let (kind, size) = self.block_header(header).map_err(damaged)?;
            if word(input.peek(size)?, size - 4, self.big_endian) as usize != size {
                return Err(damaged("its two lengths differ"));
            }
            match kind {
                SHB_MAGIC => self.begin_section(input.take(size)?).map_err(damaged)?,
                _ if self.is_skipping => _ = input.take(size)?,
                EPB_MAGIC | OBSOLETE_PACKET | SPB_MAGIC => {
                    let mut record = self.packet(kind, input.take(size)?).map_err(damaged)?;
                    record.interface = record.interface.of_frame(record.data, names);
                    return Ok(Some(record));
                }
                IDB_MAGIC => self.describe(input.take(size)?, names).map_err(damaged)?,
                _ => _ = input.take(size)?,
            }
        }
        Ok(None)
    }

    #[cold]
    fn begin_section(&mut self, block: &[u8]) -> Result<(), &'static str> {
        if block.len() < SECTION_HEADER {
            return Err("it is too short for a section");
        }
        self.interfaces.clear();
        let version = halves(block, 12, self.big_endian);
        self.is_skipping = version[0] != 1;
        if self.is_skipping {
            self.skipped_version = Some(version);
        }
        Ok(())
    }

    /// A block's type and size. A section header sets the byte order.
    #[inline(always)]
    fn block_header(&mut self, header: &[u8]) -> Result<(u32, usize), &'static str> {
        if word(header, 0, false) == SHB_MAGIC {
            let fits = |&big_endian: &bool| word(header, 8, big_endian) == BOM_MAGIC;
            self.big_endian = [false, true]
                .into_iter()
                .find(fits)
                .ok_or("it has no byte-order mark")?;
        }
        match word(header, 4, self.big_endian) as usize {
            size if size < BLOCK_FRAME || !size.is_multiple_of(4) => {
                Err("its length is impossible")
            }
            size => Ok((word(header, 0, self.big_endian), size)),
        }
    }

    #[inline(always)]
    fn packet<'a>(&self, kind: u32, block: &'a [u8]) -> Result<Record<&'a [u8]>, &'static str> {
        // Read by hand: the crate has no obsolete blocks, and allocates for options that we skip.
        const TOO_SHORT: &str = "it is too short for its packet";
        let field = |at| word(block, at, self.big_endian);
        let described = |id: u32| {
            self.interfaces
                .get(id as usize)
                .ok_or("its interface was never described")
        };
        if kind == SPB_MAGIC {
            let Described {
                interface,
                snap_length,
                ..
            } = *described(0)?;
            let padded = block.get(12..block.len() - 4).ok_or(TOO_SHORT)?;
            let data = &padded[..padded.len().min(field(8).min(snap_length) as usize)];
            return Ok(Record {
                interface,
                time: None,
                length: field(8),
                data,
            });
        }
        let padded = block.get(28..block.len() - 4).ok_or(TOO_SHORT)?;
        let described = described(match kind {
            OBSOLETE_PACKET => halves(block, 8, self.big_endian)[0].into(),
            _ => field(8),
        })?;
        Ok(Record {
            interface: described.interface,
            time: Some(described.nanos(u64::from(field(12)) << 32 | u64::from(field(16)))),
            length: field(24),
            data: padded.get(..field(20) as usize).ok_or(TOO_SHORT)?,
        })
    }

    #[cold]
    fn describe(&mut self, block: &[u8], names: &mut InterfaceNames) -> Result<(), &'static str> {
        let parse = match self.big_endian {
            true => parse_interfacedescriptionblock_be,
            false => parse_interfacedescriptionblock_le,
        };
        let (_, block) = parse(block).map_err(|_| "it is too short for an interface")?;
        if self.interfaces.len() == MAX_INTERFACES {
            return Err("its section has more than 65536 interfaces");
        }
        let link_type = LinkType(block.linktype.0 as u16);
        self.meet(link_type);
        let name = name(&block).unwrap_or_else(|| self.interfaces.len().to_string());
        // The crate has no binary resolutions, and reads the offset as little-endian in any file.
        let base: u128 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        let ticks_per_second = base.saturating_pow(u32::from(block.if_tsresol & 0x7f));
        self.interfaces.push(Described {
            interface: Interface::new(link_type, names.number(&name)),
            snap_length: if block.snaplen == 0 {
                u32::MAX
            } else {
                block.snaplen
            },
            ticks_per_second,
            nanos_per_tick: NANOS
                .is_multiple_of(ticks_per_second)
                .then_some(NANOS / ticks_per_second),
            offset_seconds: if self.big_endian {
                block.if_tsoffset.swap_bytes()
            } else {
                block.if_tsoffset
            },
        });
        Ok(())
    }
}

impl Described {
    #[inline(always)]
    fn nanos(&self, ticks: u64) -> u64 {
        let nanos = match self.nanos_per_tick {
            Some(nanos_per_tick) => u128::from(ticks) * nanos_per_tick,
            None => u128::from(ticks) * NANOS / self.ticks_per_second,
        };
        let offset = i128::from(self.offset_seconds) * NANOS as i128;
        (nanos as i128 + offset).clamp(0, u64::MAX.into()) as u64
    }
}

fn name(block: &InterfaceDescriptionBlock) -> Option<String> {
    let option = block
        .options
        .iter()
        .find(|option| option.code == OptionCode::IfName)?;
    let text = String::from_utf8_lossy(option.as_bytes().ok()?);
    let name: String = text
        .chars()
        .take_while(|&character| character != '\0')
        .take(MAX_NAME_CHARACTERS)
        .collect();
    (!name.is_empty()).then(|| printable(&name))
}
