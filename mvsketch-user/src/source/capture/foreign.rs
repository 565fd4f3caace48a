//! Files that people take for pcap, and what to do with each.

/// Enough to hold a tar archive's mark.
pub const TELLING_BYTES: usize = 264;

const EDITCAP: &str = "convert it with `editcap FILE out.pcapng`";

#[derive(Clone, Copy, Debug)]
pub struct Foreign {
    pub kind: &'static str,
    pub remedy: &'static str,
}

#[rustfmt::skip]
pub fn recognize(start: &[u8]) -> Option<Foreign> {
    let at = |offset: usize, mark: &[u8]| start.get(offset..).is_some_and(|rest| rest.starts_with(mark));
    let any = |marks: &[&[u8]]| marks.iter().any(|mark| at(0, mark));
    let known = [
        (any(&[b"snoop\0\0\0"]), "a Sun snoop capture", EDITCAP),
        (any(&[b"GMBU", b"RTSS"]), "a Microsoft NetMon capture", EDITCAP),
        (any(&[b"TRSNIFF data", b"XCP\0", b"VL\0\0"]), "a Sniffer or NetXRay capture", EDITCAP),
        (any(&[b"\x7fver"]), "an OmniPeek capture", EDITCAP),
        (any(&[b"ObserverPktBuffer"]), "a Viavi Observer capture", EDITCAP),
        (any(&[b"iptrace "]), "an AIX iptrace capture", EDITCAP),
        (any(&[b"TR\0\x64\0\0\0", b"\0\0\0\x01\0\0\0\0\0\x07\xd0\0"]), "an HP-UX nettl capture", EDITCAP),
        (any(&[b"MVSKETCH"]), "a snapshot", "read it with `mvsketch merge FILE`"),
        (any(&[b"\x0c\xa5", b"\xa5\x0c"]), "an nfcapd file, of flows and not packets", "read it with `nfdump -r FILE`"),
        (any(&[b"PK\x03\x04"]), "a zip archive", "use `unzip -p FILE | mvsketch analyze -`"),
        (any(&[b"7z\xbc\xaf"]), "a 7z archive", "use `7z x -so FILE | mvsketch analyze -`"),
        (any(&[b"Rar!"]), "a RAR archive", "use `unrar p -inul FILE | mvsketch analyze -`"),
        (any(&[b"MSCF"]), "a cabinet archive", "unpack it with `cabextract FILE`"),
        (at(257, b"ustar"), "a tar archive", "use `tar -xOf FILE | mvsketch analyze -`"),
        (any(&[b"\x1f\x9d"]), "compressed with compress", "use `gzip -dc FILE | mvsketch analyze -`"),
        (any(&[b"LZIP"]), "compressed with lzip", "use `lzip -dc FILE | mvsketch analyze -`"),
        (any(&[b"\x89LZO"]), "compressed with lzop", "use `lzop -dc FILE | mvsketch analyze -`"),
        (any(&[b"\x5d\0\0"]), "compressed with lzma", "use `xz -dc FILE | mvsketch analyze -`"),
        (any(&[b"\x02\x21\x4c\x18"]), "in lz4's legacy format", "use `lz4 -dc FILE | mvsketch analyze -`"),
        (any(&[b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh", b"\x04\x22\x4d\x18"]), "compressed twice", "decompress it once"),
        (any(&[b"\xff\xfe"]), "UTF-16 text, as PowerShell's > makes of any output", "capture again with `-w FILE`"),
        // These have no mark at their start. An event trace has one in its first event.
        (at(0x48, b"\x02\0\x01\xc0") || at(0x48, b"\x02\0\x02\xc0"), "a Windows event trace (ETL)",
            "convert it with `pktmon etl2pcap FILE`, or if netsh wrote it, with `etl2pcapng FILE out.pcapng`"),
        (is_text(start), "text", "capture with `tcpdump -w FILE`, or convert a hex dump with `text2pcap FILE out.pcapng`"),
        (is_erf(start), "an Endace ERF capture", "convert it with `editcap -F pcap -T ether FILE out.pcap`"),
    ];
    let (_, kind, remedy) = known.into_iter().find(|&(fits, ..)| fits)?;
    Some(Foreign { kind, remedy })
}

fn is_text(start: &[u8]) -> bool {
    let is_printed = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    // The last character may be cut.
    let is_utf8 = str::from_utf8(start).map_or_else(|error| error.error_len().is_none(), |_| true);
    is_utf8 && start.iter().all(is_printed)
}

/// Whether it begins with a likely time, type and length of a record.
fn is_erf(start: &[u8]) -> bool {
    /// From 1995 to 2065.
    const SECONDS: std::ops::Range<u32> = 800_000_000..3_000_000_000;
    let Some(&[_, _, _, _, a, b, c, d, kind, _, high, low]) = start.first_chunk() else {
        return false;
    };
    SECONDS.contains(&u32::from_le_bytes([a, b, c, d]))
        && (1..=27).contains(&(kind & 0x7f))
        && (16..16_384).contains(&u16::from_be_bytes([high, low]))
}
