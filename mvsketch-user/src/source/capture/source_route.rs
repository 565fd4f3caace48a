//! IPv4 source routes. Until such a packet's last hop, its header names only the next router.
//! Captures count it by the end of the route, as Wireshark does, so that the two agree.

use mvsketch_common::parser::Flow;

const END_OF_OPTIONS: u8 = 0;
const NO_OPERATION: u8 = 1;
const LOOSE_ROUTE: u8 = 131;
const STRICT_ROUTE: u8 = 137;

/// Gives the flow its final destination, if its packet has a route that is not used up.
#[inline(always)]
pub fn follow(frame: &[u8], flow: &mut Flow) {
    // Options lie between the addresses and the transport header.
    let addresses = flow.key.head.to_le_bytes();
    if let Some(headers) = frame.get(..flow.transport)
        && !flow.key.is_ipv6()
        && !headers.ends_with(&addresses)
        && let Some(destination) = final_destination(headers, addresses)
    {
        flow.key.head =
            flow.key.head & 0xffff_ffff | u64::from(u32::from_le_bytes(destination)) << 32;
    }
}

#[cold]
fn final_destination(headers: &[u8], addresses: [u8; 8]) -> Option<[u8; 4]> {
    let mut options = (6..16).find_map(|words| {
        let header = &headers[headers.len().checked_sub(4 * usize::from(words))?..];
        (header[0] == 0x40 | words && header[12..20] == addresses).then(|| &header[20..])
    })?;
    loop {
        let length = match *options {
            [NO_OPERATION, ..] => 1,
            [LOOSE_ROUTE | STRICT_ROUTE, length, next, ..] => {
                let has_hops_left = (4..=length).contains(&next) && next.is_multiple_of(4);
                return options
                    .get(..length.into())?
                    .last_chunk()
                    .copied()
                    .filter(|_| has_hops_left);
            }
            [kind, length @ 2..=255, ..] if kind != END_OF_OPTIONS => length,
            _ => return None,
        };
        options = options.get(length.into()..)?;
    }
}
