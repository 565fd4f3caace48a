//! A Thrift server on loopback that plays a recording: registers to read and write, and no traffic.

use std::collections::BTreeMap;
use std::io::{BufReader, BufWriter};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use thrift::protocol::{
    TBinaryInputProtocol, TBinaryOutputProtocol, TFieldIdentifier, TInputProtocol, TListIdentifier,
    TMessageIdentifier, TMessageType, TOutputProtocol, TType,
};

use crate::recording::Recording;

#[derive(Clone)]
pub struct Fake {
    pub address: String,
    pub state: Arc<Mutex<State>>,
}

pub struct State {
    pub switch: Recording,
    /// Dumps whose bank 0 is put in the bank that counts, one at each flip.
    pub arriving: Vec<BTreeMap<String, Vec<u64>>>,
    /// Closes the connection at its next call.
    pub hang_up: bool,
    /// What reading a register takes.
    pub delay: Duration,
}

impl Fake {
    pub fn start(switch: Recording) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(Mutex::new(State {
            switch,
            arriving: Vec::new(),
            hang_up: false,
            delay: Duration::ZERO,
        }));
        let fake = Self {
            address: listener.local_addr().unwrap().to_string(),
            state,
        };
        let server = fake.clone();
        thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|client| drop(server.serve(&client)))
        });
        fake
    }

    fn serve(&self, client: &TcpStream) -> thrift::Result<()> {
        client.set_nodelay(true)?;
        let mut input = TBinaryInputProtocol::new(BufReader::new(client), true);
        let mut output = TBinaryOutputProtocol::new(BufWriter::new(client), true);
        loop {
            let call = input.read_message_begin()?;
            let (mut name, mut numbers) = (String::new(), Vec::new());
            loop {
                match input.read_field_begin()?.field_type {
                    TType::Stop => break,
                    TType::String => name = input.read_string()?,
                    TType::I32 => numbers.push(input.read_i32()? as usize),
                    TType::I64 => numbers.push(input.read_i64()? as usize),
                    other => input.skip(other)?,
                }
            }
            let mut state = self.state.lock().unwrap();
            if std::mem::take(&mut state.hang_up) {
                return Ok(());
            }
            let name = name.trim_start_matches(&state.switch.prefix);
            let reply =
                TMessageIdentifier::new(&call.name, TMessageType::Reply, call.sequence_number);
            output.write_message_begin(&reply)?;
            match &call.name[..] {
                "standard:bm_get_config" => {
                    output.write_field_begin(&TFieldIdentifier::new("", TType::String, 0))?;
                    output.write_string(&state.switch.compiled.to_string())?;
                }
                "standard:bm_register_read_all" => {
                    thread::sleep(state.delay);
                    let values = &state.switch.registers[name];
                    output.write_field_begin(&TFieldIdentifier::new("", TType::List, 0))?;
                    output
                        .write_list_begin(&TListIdentifier::new(TType::I64, values.len() as i32))?;
                    values
                        .iter()
                        .try_for_each(|&value| output.write_i64(value as i64))?;
                }
                "standard:bm_register_write_range" => state.write(name, &numbers),
                other => assert_eq!(other, "standard:bm_set_crc32_custom_parameters"),
            }
            output.write_field_stop()?;
            output.flush()?;
        }
    }
}

impl State {
    fn write(&mut self, name: &str, arguments: &[usize]) {
        let &[_context, start, end, value] = arguments else {
            panic!("{arguments:?}")
        };
        let cells = &mut self.switch.registers.get_mut(name).unwrap()[start..end];
        let flipped = name.starts_with("mvsketch_") && (cells[0] ^ value as u64) & 1 == 1;
        cells.fill(value as u64);
        if !flipped || self.arriving.is_empty() {
            return;
        }
        for (name, dump) in self.arriving.remove(0) {
            let half = dump.len() / 2;
            let bank =
                &mut self.switch.registers.get_mut(&name).unwrap()[value % 2 * half..][..half];
            assert!(bank.iter().all(|&cell| cell == 0), "{name} was not cleared");
            bank.copy_from_slice(&dump[..half]);
        }
    }
}
