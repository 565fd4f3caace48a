//! An answer of the HTTP server, with the headers that every one has, and compressed if it may be.

use std::fmt::Display;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{HeaderMap, Response, StatusCode};
use serde::Serialize;

/// Less would hardly shrink.
const LEAST_COMPRESSED: usize = 256;
const ALWAYS: [(&str, &str); 6] = [
    ("cache-control", "no-store"),
    (
        "content-security-policy",
        "default-src 'none'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "no-referrer"),
    ("vary", "accept-encoding"),
    ("x-content-type-options", "nosniff"),
];

pub struct Reply(Response<Bytes>);

impl Reply {
    pub fn of(kind: &'static str, body: impl Into<Bytes>) -> Self {
        Self(Response::new(body.into())).with(header::CONTENT_TYPE, kind)
    }

    /// A line for people.
    pub fn text(status: StatusCode, line: impl Display) -> Self {
        let mut reply = Self::of("text/plain; charset=utf-8", format!("{line}\n"));
        *reply.0.status_mut() = status;
        reply
    }

    /// The error is a mistake of the asker's.
    pub fn json(answer: Result<impl Serialize, String>) -> Self {
        match answer.map(|it| serde_json::to_vec(&it)) {
            Ok(Ok(body)) => Self::of("application/json", body),
            Ok(Err(error)) => Self::failure(error),
            Err(cause) => Self::text(StatusCode::BAD_REQUEST, cause),
        }
    }

    pub fn failure(cause: impl Display) -> Self {
        Self::text(StatusCode::INTERNAL_SERVER_ERROR, cause)
    }

    pub fn with(mut self, name: HeaderName, value: &'static str) -> Self {
        (self.0.headers_mut()).append(name, HeaderValue::from_static(value));
        self
    }

    /// For a request with these headers.
    pub fn finish(mut self, request: &HeaderMap) -> Response<Full<Bytes>> {
        if self.0.body().len() >= LEAST_COMPRESSED && takes_gzip(request) {
            *self.0.body_mut() = gzip(self.0.body()).expect("memory takes any write").into();
            self = self.with(header::CONTENT_ENCODING, "gzip");
        }
        for (name, value) in ALWAYS {
            (self.0.headers_mut().entry(name)).or_insert(HeaderValue::from_static(value));
        }
        self.0.map(Full::new)
    }
}

fn gzip(body: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(body)?;
    encoder.finish()
}

fn takes_gzip(request: &HeaderMap) -> bool {
    let lists = request.get_all(header::ACCEPT_ENCODING).iter();
    let mut codings = lists.flat_map(|list| list.to_str().unwrap_or_default().split(','));
    codings.any(|coding| {
        let coding = coding.to_ascii_lowercase().replace([' ', '\t'], "");
        let (name, weight) = coding.split_once(";q=").unwrap_or((&coding, "1"));
        name == "gzip" && weight.parse().is_ok_and(|weight: f32| weight > 0.0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gzip_is_for_those_who_ask_for_it() {
        for (accepted, is_taken) in [
            ("gzip", true),
            ("br, GZip ; q=0.5", true),
            ("gzip;q=0", false),
            ("gzip; q=0.000, br", false),
            ("identity", false),
            ("", false),
        ] {
            let request = [(header::ACCEPT_ENCODING, HeaderValue::from_static(accepted))];
            assert_eq!(takes_gzip(&HeaderMap::from_iter(request)), is_taken);
        }
    }
}
