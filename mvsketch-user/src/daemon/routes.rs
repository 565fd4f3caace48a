//! What the HTTP server answers: metrics, the latest reports, health and a landing page.

use anyhow::Result;
use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use hyper::{Method, Response, StatusCode, Uri};

use super::{Duties, question};
use crate::context::Health;
use crate::sink::metrics::Metrics;

const TEXT: &str = "text/plain; charset=utf-8";
const LANDING_PAGE: &str = "<!doctype html>\n<title>mvsketch</title>\n<h1>mvsketch</h1>\n<ul>\n\
    <li><a href=\"metrics\">/metrics</a>: for Prometheus\n\
    <li><a href=\"api/v1/report\">/api/v1/report</a>: the latest reports, as JSON\n\
    <li><a href=\"api/v1/patterns\">/api/v1/patterns</a>: what the latest traffic has in common\n\
    <li><a href=\"healthz\">/healthz</a>: 200 while traffic is counted and epochs advance\n</ul>\n";

/// What the routes read. Clones share their state.
#[derive(Clone)]
pub struct Routes {
    pub metrics: Metrics,
    pub health: Health,
    pub(super) duties: Duties,
}

impl Routes {
    pub fn respond(&self, method: &Method, uri: &Uri) -> Response<Full<Bytes>> {
        let path = uri.path();
        if !matches!(*method, Method::GET | Method::HEAD) {
            let mut response = reply(StatusCode::METHOD_NOT_ALLOWED, TEXT, "use GET\n".into());
            response
                .headers_mut()
                .insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }
        if matches!(path, "/metrics" | "/api/v1/report" | "/api/v1/patterns") {
            self.duties.note_client();
        }
        match path {
            "/" => found("text/html; charset=utf-8", Ok(LANDING_PAGE.into())),
            "/metrics" => found(
                "text/plain; version=0.0.4; charset=utf-8",
                self.metrics.scrape(),
            ),
            "/api/v1/report" => found(
                "application/json",
                serde_json::to_string(&self.metrics.latest().reports).map_err(Into::into),
            ),
            "/api/v1/patterns" => {
                let latest = self.metrics.latest();
                match question::answer(uri.query().unwrap_or(""), &latest.patterns, &latest.names) {
                    Ok(patterns) => found(
                        "application/json",
                        serde_json::to_string(&patterns).map_err(Into::into),
                    ),
                    Err(cause) => reply(StatusCode::BAD_REQUEST, TEXT, format!("{cause}\n")),
                }
            }
            "/healthz" => match self.health.fault() {
                None => found(TEXT, Ok("ok\n".into())),
                Some(fault) => reply(StatusCode::SERVICE_UNAVAILABLE, TEXT, format!("{fault}\n")),
            },
            _ => reply(StatusCode::NOT_FOUND, TEXT, "not found\n".into()),
        }
    }
}

fn found(kind: &'static str, body: Result<String>) -> Response<Full<Bytes>> {
    match body {
        Ok(body) => reply(StatusCode::OK, kind, body),
        Err(error) => reply(
            StatusCode::INTERNAL_SERVER_ERROR,
            TEXT,
            format!("{error}\n"),
        ),
    }
}

fn reply(status: StatusCode, kind: &'static str, body: String) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::from(body));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
