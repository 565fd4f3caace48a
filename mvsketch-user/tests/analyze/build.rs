//! Packets and capture files, built byte by byte.

pub const ETHERNET: u16 = 1;
pub const RADIOTAP: u16 = 127;
/// 2026-01-01T00:00:00Z.
pub const NEW_YEAR: u32 = 1_767_225_600;

/// The headers of a UDP packet, whose source port tells its flow.
pub fn ipv4(sport: u16) -> Vec<u8> {
    let ip = [
        0x45, 0, 0, 28, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2,
    ];
    [&ip[..], &udp(sport)].concat()
}

pub fn ipv6(sport: u16) -> Vec<u8> {
    [&[0x60, 0, 0, 0, 0, 8, 17, 64][..], &[0xfd; 32], &udp(sport)].concat()
}

pub fn ethernet(sport: u16) -> Vec<u8> {
    [&[2; 12][..], &[8, 0], &ipv4(sport)].concat()
}

fn udp(sport: u16) -> Vec<u8> {
    [sport, 53, 8, 0].map(u16::to_be_bytes).concat()
}

/// A pcap file of `(milliseconds after NEW_YEAR, source port, length on the wire)`.
pub fn pcap(packets: &[(u64, u16, u32)]) -> Vec<u8> {
    let records = packets.iter().flat_map(|&(millis, sport, length)| {
        let time = [
            NEW_YEAR + (millis / 1000) as u32,
            (millis % 1000 * 1000) as u32,
        ];
        Order::Little.record(time, length, &[], &ethernet(sport))
    });
    Order::Little
        .pcap_header(0xa1b2_c3d4, ETHERNET.into())
        .into_iter()
        .chain(records)
        .collect()
}

#[derive(Clone, Copy, Debug)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    pub fn number<const BYTES: usize>(self, value: u64) -> Vec<u8> {
        match self {
            Self::Little => value.to_le_bytes()[..BYTES].to_vec(),
            Self::Big => value.to_be_bytes()[8 - BYTES..].to_vec(),
        }
    }

    pub fn words(self, words: &[u32]) -> Vec<u8> {
        words
            .iter()
            .flat_map(|&word| self.number::<4>(word.into()))
            .collect()
    }

    pub fn halves(self, halves: [u16; 2]) -> Vec<u8> {
        halves.map(|half| self.number::<2>(half.into())).concat()
    }

    pub fn pcap_header(self, magic: u32, link: u32) -> Vec<u8> {
        [
            self.words(&[magic]),
            self.halves([2, 4]),
            self.words(&[0, 0, 65535, link]),
        ]
        .concat()
    }

    pub fn record(
        self,
        [seconds, ticks]: [u32; 2],
        length: u32,
        padding: &[u8],
        data: &[u8],
    ) -> Vec<u8> {
        [
            &self.words(&[seconds, ticks, data.len() as u32, length]),
            padding,
            data,
        ]
        .concat()
    }

    pub fn block(self, kind: u32, body: &[u8]) -> Vec<u8> {
        let size = 12 + body.len().next_multiple_of(4) as u32;
        [self.words(&[kind, size]), padded(body), self.words(&[size])].concat()
    }

    pub fn section(self) -> Vec<u8> {
        self.block(
            0x0a0d_0d0a,
            &[
                self.words(&[0x1a2b_3c4d]),
                self.halves([1, 0]),
                vec![0xff; 8],
            ]
            .concat(),
        )
    }

    pub fn interface(self, link: u16, snap_length: u32, options: &[(u16, &[u8])]) -> Vec<u8> {
        let mut body = [self.halves([link, 0]), self.words(&[snap_length])].concat();
        for &(code, value) in options {
            body.extend([self.halves([code, value.len() as u16]), padded(value)].concat());
        }
        self.block(1, &body)
    }

    /// An enhanced packet block, of a frame that was 100 bytes long.
    pub fn packet(self, interface: u32, ticks: u64, data: &[u8]) -> Vec<u8> {
        let header = self.words(&[
            interface,
            (ticks >> 32) as u32,
            ticks as u32,
            data.len() as u32,
            100,
        ]);
        self.block(6, &[&header, data].concat())
    }
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    [
        bytes,
        &[0; 3][..bytes.len().next_multiple_of(4) - bytes.len()],
    ]
    .concat()
}
