//! Reads lz4. The crate's reader stops after each frame, and in the same way where one is cut off.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use lz4_flex::frame::FrameDecoder;

pub struct Frames<R: Read>(Option<FrameDecoder<Source<R>>>);

struct Source<R> {
    reader: BufReader<R>,
    /// Whether the decoder asked for more than there is.
    ran_out: bool,
}

impl<R: Read> Frames<R> {
    pub fn new(compressed: R) -> Self {
        Self(Some(FrameDecoder::new(Source {
            reader: BufReader::new(compressed),
            ran_out: false,
        })))
    }
}

impl<R: Read> Read for Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.0 {
            match decoder.read(buffer)? {
                0 if decoder.get_ref().ran_out => return Err(ErrorKind::UnexpectedEof.into()),
                0 if decoder.get_mut().reader.fill_buf()?.is_empty() => self.0 = None,
                // A decoder's buffers fit one frame's settings, so the next gets a new one.
                0 => self.0 = (self.0.take()).map(|ended| FrameDecoder::new(ended.into_inner())),
                length => return Ok(length),
            }
        }
        Ok(0)
    }
}

impl<R: Read> Read for Source<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        self.ran_out |= length == 0 && !buffer.is_empty();
        Ok(length)
    }
}
