//! A switch whose second passes wait behind other packets.

use std::collections::VecDeque;

use crate::{Packet, Pass, Switch};

#[derive(Clone, Debug)]
pub struct Pipeline {
    pub switch: Switch,
    /// How many packets overtake a second pass. BMv2 lets none.
    pub delay: u64,
    pub packets: u64,
    pub second_passes: u64,
    /// Each with the number of the packet that it follows.
    waiting: VecDeque<(u64, Packet, Pass)>,
}

impl Pipeline {
    pub fn new(switch: Switch, delay: u64) -> Self {
        Self {
            switch,
            delay,
            packets: 0,
            second_passes: 0,
            waiting: VecDeque::new(),
        }
    }

    pub fn send(&mut self, packet: Packet) {
        self.packets += 1;
        let pass = self.switch.apply(packet, Pass::default());
        if pass.pending != 0 {
            self.second_passes += 1;
            self.waiting
                .push_back((self.packets + self.delay, packet, pass));
        }
        self.serve(self.packets);
    }

    /// Runs the second passes that still wait.
    pub fn drain(&mut self) {
        self.serve(u64::MAX);
    }

    fn serve(&mut self, now: u64) {
        while let Some((_, packet, pass)) = self.waiting.pop_front_if(|(due, ..)| *due <= now) {
            self.switch.apply(packet, pass);
        }
    }
}
