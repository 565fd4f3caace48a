//! Reads zstd, and keeps the code of its library's error, which the crate's reader turns into text.

use std::io::{self, BufReader, ErrorKind, Read};
use std::{error, fmt};

use zstd::stream::raw::{InBuffer, Operation, OutBuffer, WriteBuf};
use zstd::stream::zio::Reader;
use zstd::zstd_safe::zstd_sys::{ZSTD_ErrorCode, ZSTD_getErrorCode};
use zstd::zstd_safe::{DCtx, ErrorCode, get_error_name};

struct Decoder(DCtx<'static>);

#[derive(Debug)]
struct Failure(ErrorCode);

pub fn decompress(compressed: impl Read) -> impl Read {
    let buffered = BufReader::with_capacity(DCtx::in_size(), compressed);
    Reader::new(buffered, Decoder(DCtx::create()))
}

pub fn is_window_too_large(error: &io::Error) -> bool {
    let failure = error.get_ref().and_then(|inner| inner.downcast_ref());
    // SAFETY: the call takes a number, and only computes another.
    let code = failure.map(|&Failure(result)| unsafe { ZSTD_getErrorCode(result) });
    code == Some(ZSTD_ErrorCode::ZSTD_error_frameParameter_windowTooLarge)
}

impl Operation for Decoder {
    fn run<C: WriteBuf + ?Sized>(
        &mut self,
        input: &mut InBuffer<'_>,
        output: &mut OutBuffer<'_, C>,
    ) -> io::Result<usize> {
        let hint = self.0.decompress_stream(output, input);
        hint.map_err(|code| io::Error::other(Failure(code)))
    }

    fn finish<C: WriteBuf + ?Sized>(
        &mut self,
        _: &mut OutBuffer<'_, C>,
        is_frame_whole: bool,
    ) -> io::Result<usize> {
        is_frame_whole
            .then_some(0)
            .ok_or(ErrorKind::UnexpectedEof.into())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(get_error_name(self.0))
    }
}

impl error::Error for Failure {}
