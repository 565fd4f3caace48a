//! Frames as mirrors deliver them: in tunnels, and cropped.

use workload::frames::*;

/// Each way to wrap a frame. The link that carries them has VLAN 9.
pub fn wrappings(frame: &[u8]) -> Vec<Vec<u8>> {
    let outer = |proto, payload: &[u8]| ethernet(VLAN, &tag(9, IPV4, &ipv4(8, 9, proto, payload)));
    let gre = |header: &[u8]| outer(47, &[header, frame].concat());
    let udp = |port, header: &[u8]| outer(UDP, &ports(5, port, &[header, frame].concat()));
    vec![
        gre(&[0, 0, 0x88, 0xbe]),
        gre(&erspan_ii(0, 3)),
        gre(&[&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 0, 0x20][..], &[0; 11]].concat()),
        gre(&[0, 0, 0x65, 0x58]),
        udp(4789, &[8, 0, 0, 0, 0, 0, 1, 0]),
        udp(6081, &[0, 0, 0x65, 0x58, 0, 0, 1, 0]),
        udp(37008, &[1, 0, 0, 1, 1]),
    ]
}

/// With its GRE header. An `encapsulation` of 2 says that the frame lost its tag, and 3 that it has it.
fn erspan_ii(vlan: u8, encapsulation: u8) -> Vec<u8> {
    let erspan = [0x10, vlan, encapsulation << 3, 1, 0, 0, 0, 0];
    [[0x10, 0, 0x88, 0xbe, 0, 0, 0, 0], erspan].concat()
}

/// An untagged frame, whose VLAN only ERSPAN's header has.
pub fn with_tag_moved(vlan: u8, frame: &[u8]) -> Vec<u8> {
    let payload = [&erspan_ii(vlan, 2), frame].concat();
    ethernet(IPV4, &ipv4(8, 9, 47, &payload))
}

/// A UDP frame from port 7, with a tag.
pub fn tagged(vlan: u16, length: usize) -> Vec<u8> {
    ethernet(VLAN, &tag(vlan, IPV4, &datagram(7, length - 4)[14..]))
}

/// Frames whose size or key the options for mirrors change, and some that they must leave alone.
pub fn all() -> Vec<Vec<u8>> {
    let ipv6 = ethernet(IPV6, &ipv6(1, 2, UDP, &ports(3, 4, &[0; 900])));
    let inner = [
        tagged(100, 64),
        tagged(101, 1000)[..128].to_vec(),
        ipv6[..128].to_vec(),
        ipv6,
        datagram(1, 1514)[..128].to_vec(),
        // A later fragment, one that states no length, and a padded one.
        patched(&datagram(2, 1514)[..128], 20, &[0, 99]),
        patched(&datagram(3, 200), 16, &[0, 0]),
        [datagram(4, 42), vec![0; 18]].concat(),
        patched(&ethernet(0x0806, &[0; 46]), 0, &[0xff; 6]),
        wrappings(&datagram(5, 100)).remove(4),
    ];
    let forms = |frame: &Vec<u8>| {
        let mut forms = wrappings(frame);
        let cropped = forms[1][..110].to_vec();
        forms.extend([frame.clone(), cropped, with_tag_moved(7, frame)]);
        forms
    };
    inner.iter().flat_map(forms).collect()
}
