//! Whether the host ends IPsec tunnels. It reads the policies, since the states hold secret keys.

use netlink_packet_core::{DecodeError, NetlinkDeserializable, NetlinkHeader, NetlinkSerializable};
use netlink_sys::protocols::NETLINK_XFRM;

use super::Netlink;
use super::netlink::values;

// From `linux/xfrm.h`, which libc does not have.
const XFRM_MSG_GETPOLICY: u16 = 0x15;
const XFRMA_TMPL: u16 = 5;
const XFRMA_IF_ID: u16 = 31;
const XFRM_POLICY_OUT: u8 = 1;
/// Tunnel, BEET and IP-TFS.
const TUNNEL_MODES: [u8; 3] = [1, 4, 5];
/// In `xfrm_userpolicy_info`.
const POLICY_SIZE: usize = 164_usize.next_multiple_of(align_of::<u64>());
const DIRECTION_AT: usize = 160;
/// In `xfrm_user_tmpl`.
const TEMPLATE_SIZE: usize = 64;
const MODE_AT: usize = 48;

#[derive(Clone)]
struct ListPolicies;

struct Policy {
    unwraps_in_place: bool,
}

/// Whether decrypted packets arrive once more on the interface that their tunnel came in by.
pub fn unwraps_in_place() -> bool {
    let policies = Netlink::of(NETLINK_XFRM).and_then(|mut xfrm| xfrm.dump(ListPolicies));
    policies.is_ok_and(|all: Vec<Policy>| all.iter().any(|policy| policy.unwraps_in_place))
}

impl NetlinkSerializable for ListPolicies {
    fn message_type(&self) -> u16 {
        XFRM_MSG_GETPOLICY
    }

    fn buffer_len(&self) -> usize {
        0
    }

    fn serialize(&self, _: &mut [u8]) {}
}

impl NetlinkDeserializable for Policy {
    type Error = DecodeError;

    fn deserialize(_: &NetlinkHeader, message: &[u8]) -> Result<Self, DecodeError> {
        let attributes = message.get(POLICY_SIZE..).ok_or("a cut IPsec policy")?;
        let templates = values(attributes, XFRMA_TMPL).next().unwrap_or_default();
        let (templates, _) = templates.as_chunks::<TEMPLATE_SIZE>();
        let is_tunnel = templates
            .iter()
            .any(|one| TUNNEL_MODES.contains(&one[MODE_AT]));
        // With an id, the packets arrive on an xfrm interface.
        let has_interface = values(attributes, XFRMA_IF_ID).next().is_some();
        Ok(Self {
            unwraps_in_place: is_tunnel
                && !has_interface
                && message[DIRECTION_AT] != XFRM_POLICY_OUT,
        })
    }
}
