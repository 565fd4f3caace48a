//! The few calls that we need of BMv2's `standard` Thrift service.

use std::io::{BufReader, BufWriter};
use std::net::{TcpStream, ToSocketAddrs};
use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use thrift::protocol::{
    TBinaryInputProtocol, TBinaryOutputProtocol, TFieldIdentifier, TInputProtocol,
    TMessageIdentifier, TMessageType, TMultiplexedOutputProtocol, TOutputProtocol, TType,
};

/// How long a switch may say nothing before it counts as gone.
const PATIENCE: Duration = Duration::from_secs(10);
/// `simple_switch` has one context.
const CONTEXT: Field = Field::I32(0);

type Input = TBinaryInputProtocol<BufReader<TcpStream>>;
type Output = TMultiplexedOutputProtocol<TBinaryOutputProtocol<BufWriter<TcpStream>>>;

pub struct Bmv2 {
    input: Input,
    output: Output,
    calls: i32,
}

/// An argument. The service numbers them in order from 1.
enum Field<'a> {
    Bool(bool),
    I32(i32),
    I64(i64),
    Text(&'a str),
    Struct(&'a [Field<'a>]),
}

impl Bmv2 {
    pub fn connect(address: &str) -> Result<Self> {
        let attempts = address
            .to_socket_addrs()?
            .map(|to| TcpStream::connect_timeout(&to, PATIENCE));
        let mut last = None;
        for attempt in attempts {
            if last.insert(attempt).is_ok() {
                break;
            }
        }
        let stream = last.context("the name has no address")??;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        let input = TBinaryInputProtocol::new(BufReader::new(stream.try_clone()?), true);
        let output = TBinaryOutputProtocol::new(BufWriter::new(stream), true);
        Ok(Self {
            input,
            output: TMultiplexedOutputProtocol::new("standard", output),
            calls: 0,
        })
    }

    /// The compiled program, as JSON.
    pub fn program(&mut self) -> Result<String> {
        let json = self.call("bm_get_config", &[], |input| input.read_string())?;
        json.context("the switch did not send its program")
    }

    pub fn read(&mut self, register: &str) -> Result<Vec<u64>> {
        let arguments = [CONTEXT, Field::Text(register)];
        let values = self.call("bm_register_read_all", &arguments, |input| {
            let length = input.read_list_begin()?.size;
            (0..length).map(|_| Ok(input.read_i64()? as u64)).collect()
        });
        values?.with_context(|| format!("the switch sent no values of {register}"))
    }

    pub fn fill(&mut self, register: &str, cells: Range<usize>, value: u32) -> Result<()> {
        let [start, end] = [cells.start, cells.end].map(|index| Field::I32(index as i32));
        let arguments = [
            CONTEXT,
            Field::Text(register),
            start,
            end,
            Field::I64(value.into()),
        ];
        self.call("bm_register_write_range", &arguments, |_| Ok(()))
            .map(drop)
    }

    /// Makes a hash CRC-32 in all but its polynomial.
    pub fn set_polynomial(&mut self, hash: &str, polynomial: u32) -> Result<()> {
        let [start, final_xor] = [Field::I32(!0), Field::I32(!0)];
        let [reflect_input, reflect_output] = [Field::Bool(true), Field::Bool(true)];
        let crc = [
            Field::I32(polynomial as i32),
            start,
            final_xor,
            reflect_input,
            reflect_output,
        ];
        let arguments = [CONTEXT, Field::Text(hash), Field::Struct(&crc)];
        self.call("bm_set_crc32_custom_parameters", &arguments, |_| Ok(()))
            .map(drop)
    }

    fn call<T>(
        &mut self,
        method: &str,
        arguments: &[Field],
        read_result: impl Fn(&mut Input) -> thrift::Result<T>,
    ) -> Result<Option<T>> {
        self.calls = self.calls.wrapping_add(1);
        self.send(method, arguments)
            .and_then(|()| self.receive(read_result))
            .map_err(|error| match error.downcast() {
                // The crate's own text gives only the kind of error.
                Ok(thrift::Error::Transport(error)) => anyhow::anyhow!(error.message),
                Ok(thrift::Error::Protocol(error)) => anyhow::anyhow!(error.message),
                Ok(error) => error.into(),
                Err(error) => error,
            })
            .with_context(|| format!("the Thrift call {method} failed"))
    }

    fn send(&mut self, method: &str, arguments: &[Field]) -> Result<()> {
        let header = TMessageIdentifier::new(method, TMessageType::Call, self.calls);
        self.output.write_message_begin(&header)?;
        write_struct(&mut self.output, arguments)?;
        self.output.write_message_end()?;
        Ok(self.output.flush()?)
    }

    fn receive<T>(&mut self, read: impl Fn(&mut Input) -> thrift::Result<T>) -> Result<Option<T>> {
        let header = self.input.read_message_begin()?;
        ensure!(
            header.sequence_number == self.calls,
            "the answer is to another call"
        );
        if header.message_type == TMessageType::Exception {
            bail!(thrift::Error::read_application_error_from_in_protocol(&mut self.input)?.message);
        }
        // The binary protocol marks neither end of a struct, but for the field that stops it.
        let mut result = None;
        loop {
            let field = self.input.read_field_begin()?;
            match field.id {
                _ if field.field_type == TType::Stop => return Ok(result),
                Some(0) => result = Some(read(&mut self.input)?),
                _ => bail!("the switch refused it"),
            }
        }
    }
}

fn write_struct(output: &mut Output, fields: &[Field]) -> thrift::Result<()> {
    for (id, field) in (1..).zip(fields) {
        let mut begin = |kind| output.write_field_begin(&TFieldIdentifier::new("", kind, id));
        match *field {
            Field::Bool(value) => begin(TType::Bool).and_then(|()| output.write_bool(value)),
            Field::I32(value) => begin(TType::I32).and_then(|()| output.write_i32(value)),
            Field::I64(value) => begin(TType::I64).and_then(|()| output.write_i64(value)),
            Field::Text(value) => begin(TType::String).and_then(|()| output.write_string(value)),
            Field::Struct(inner) => begin(TType::Struct).and_then(|()| write_struct(output, inner)),
        }?;
    }
    output.write_field_stop()
}
