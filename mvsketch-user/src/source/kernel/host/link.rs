//! A network interface.

use std::io;

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{
    LinkAttribute, LinkExtentMask, LinkInfo, LinkLayerType, LinkMessage, LinkXdp, Prop,
};

use super::Netlink;

/// The kinds whose packets also cross the device that they name as their link.
const STACKED: [&str; 5] = ["vlan", "macvlan", "macvtap", "ipvlan", "ipvtap"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    pub other_names: Vec<String>,
    /// Such as `veth` or `bond`. Empty for a physical device.
    pub kind: String,
    /// Whether its packets begin with an Ethernet header.
    pub ethernet: bool,
    pub is_loopback: bool,
    pub mtu: u32,
    /// The bond or bridge that it is a member of.
    pub upper: Option<u32>,
    /// The device under a VLAN or its like.
    pub lower: Option<u32>,
    pub xdp_program: Option<u32>,
}

impl Link {
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.other_names.iter().any(|other| other == name)
    }

    fn from_message(message: LinkMessage) -> Self {
        let is_loopback = message.header.link_layer_type == LinkLayerType::Loopback;
        let ethernet = is_loopback || message.header.link_layer_type == LinkLayerType::Ether;
        let mut link = Self {
            index: message.header.index,
            ethernet,
            is_loopback,
            ..Self::default()
        };
        let mut lower_is_elsewhere = false;
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::Controller(index) => link.upper = Some(index),
                LinkAttribute::Link(index) => link.lower = Some(index),
                LinkAttribute::LinkNetNsId(_) => lower_is_elsewhere = true,
                LinkAttribute::PropList(properties) => {
                    let name = |property| {
                        if let Prop::AltIfName(name) = property {
                            Some(name)
                        } else {
                            None
                        }
                    };
                    link.other_names = properties.into_iter().filter_map(name).collect();
                }
                LinkAttribute::LinkInfo(infos) => {
                    let kind = |info| {
                        if let LinkInfo::Kind(kind) = info {
                            Some(kind.to_string())
                        } else {
                            None
                        }
                    };
                    link.kind = infos.into_iter().find_map(kind).unwrap_or_default();
                }
                LinkAttribute::Xdp(modes) => {
                    link.xdp_program = modes.into_iter().find_map(|mode| match mode {
                        LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) => Some(id),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        link.lower = link
            .lower
            .filter(|_| !lower_is_elsewhere && STACKED.contains(&link.kind.as_str()));
        link
    }
}

impl Netlink {
    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        let mut request = LinkMessage::default();
        request
            .attributes
            .push(LinkAttribute::ExtMask(vec![LinkExtentMask::SkipStats]));
        self.dump(RouteNetlinkMessage::GetLink(request), |reply| match reply {
            RouteNetlinkMessage::NewLink(message) => Some(Link::from_message(message)),
            _ => None,
        })
    }
}
