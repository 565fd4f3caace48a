//! The NATS JetStream stream that agents write and collectors read.
//!
//! A snapshot travels as pieces, each within the server's payload limit, and then a small notice
//! that says where they are. A collector follows the notices, and fetches a snapshot only to merge it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result};
use async_nats::jetstream::{self, stream};
use async_nats::{ConnectOptions, ServerAddr};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::snapshot::Summary;

/// For a stream that we create. One that exists is used as it is.
const RETENTION: Duration = Duration::from_secs(3600);
pub const TIMEOUT: Duration = Duration::from_secs(5);
/// Short, so that after an outage every agent is back well within a collector's deadline.
pub const RETRY: Duration = Duration::from_millis(500);

/// A server and a fleet on it: `nats://host:4222/FLEET`.
#[derive(Clone, PartialEq)]
pub struct Address {
    server: ServerAddr,
    fleet: String,
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "NATS")]
pub struct Security {
    /// A NATS credentials file
    #[arg(long, value_name = "FILE")]
    nats_credentials: Option<PathBuf>,
    /// The authority that signed the server's certificate; it makes TLS required
    #[arg(long, value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", requires = "nats_key")]
    nats_cert: Option<PathBuf>,
    /// The client certificate's key
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
}

/// It is stored in the stream: fields may only be added.
#[derive(Serialize, Deserialize)]
pub struct Notice {
    pub node: String,
    /// By the sender's clock, which the server's own stamp shows to be right or wrong.
    pub sent: Timestamp,
    /// A node that starts sends a notice without one, so that its first epoch is waited for.
    pub snapshot: Option<Announced>,
}

#[derive(Serialize, Deserialize)]
pub struct Announced {
    #[serde(flatten)]
    pub summary: Summary,
    /// The pieces' sequence numbers in the stream.
    pub pieces: Vec<u64>,
    /// Whether the node has nothing more to send for this interval.
    pub ends_interval: bool,
}

pub struct Broker {
    pub context: jetstream::Context,
    pub stream: stream::Stream,
    fleet: String,
}

impl Broker {
    /// Connects, and creates the fleet's stream if it is missing.
    pub async fn connect(address: &Address, security: &Security) -> Result<Self> {
        let mut options = ConnectOptions::new()
            .name("mvsketch")
            .connection_timeout(TIMEOUT)
            .reconnect_delay_callback(|tries| if tries > 1 { RETRY } else { Duration::ZERO });
        options = match (address.server.username(), address.server.password()) {
            (Some(user), Some(password)) => {
                options.user_and_password(unescape(user), unescape(password))
            }
            (Some(token), None) => options.token(unescape(token)),
            _ => options,
        };
        if let Some(path) = &security.nats_credentials {
            options = options
                .credentials_file(path)
                .await
                .with_context(|| format!("cannot use {}", path.display()))?;
        }
        if let Some(path) = &security.nats_ca {
            options = options
                .add_root_certificates(path.clone())
                .require_tls(true);
        }
        if let (Some(certificate), Some(key)) = (&security.nats_cert, &security.nats_key) {
            options = options
                .add_client_certificate(certificate.clone(), key.clone())
                .require_tls(true);
        }
        let context = jetstream::new(options.connect(&address.server).await?);
        let stream = context.get_or_create_stream(stream::Config {
            name: format!("mvsketch-{}", address.fleet),
            subjects: vec![format!("mvsketch.{}.>", address.fleet)],
            max_age: RETENTION,
            allow_direct: true,
            ..Default::default()
        });
        let stream = stream
            .await
            .context("cannot open the stream (is JetStream on?)")?;
        Ok(Self {
            context,
            stream,
            fleet: address.fleet.clone(),
        })
    }

    /// `mvsketch.FLEET.KIND.NODE`, which lets the server's permissions tell nodes apart.
    pub fn subject(&self, kind: &str, node: &str) -> String {
        format!(
            "mvsketch.{}.{kind}.{}",
            self.fleet,
            if node == "*" {
                node.into()
            } else {
                plain_name(node)
            }
        )
    }

    pub fn is_connected(&self) -> bool {
        self.context.client().connection_state() == async_nats::connection::State::Connected
    }

    /// Stores a message, and returns its sequence number.
    pub async fn publish(&self, subject: String, payload: Vec<u8>) -> Result<u64> {
        Ok(self
            .context
            .publish(subject, payload.into())
            .await?
            .await?
            .sequence)
    }
}

/// A node's name in the letters that are safe in a subject and a file name. Others become `%XX`.
pub fn plain_name(node: &str) -> String {
    let plain = |byte: u8| {
        if byte.is_ascii_alphanumeric() || b"-_".contains(&byte) {
            char::from(byte).into()
        } else {
            format!("%{byte:02X}")
        }
    };
    node.bytes().map(plain).collect()
}

fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}

impl Security {
    /// They are read again at each new connection.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [
            &self.nats_credentials,
            &self.nats_ca,
            &self.nats_cert,
            &self.nats_key,
        ]
        .into_iter()
        .flatten()
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "write nats://HOST[:PORT][/FLEET], or tls:// for TLS";
        let server: ServerAddr = text.parse().map_err(|_| FORM)?;
        let url = server.clone().into_inner();
        let fleet = Some(url.path().trim_matches('/'))
            .filter(|fleet| !fleet.is_empty())
            .unwrap_or("default");
        if !["nats", "tls"].contains(&url.scheme()) || url.host().is_none() {
            return Err(FORM);
        }
        match plain_name(fleet) == fleet {
            true => Ok(Self {
                server,
                fleet: fleet.into(),
            }),
            false => Err("a fleet's name has only letters, digits, - and _"),
        }
    }
}

/// Without the password or token.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}:{}/{}",
            self.server.scheme(),
            self.server.host(),
            self.server.port(),
            self.fleet
        )
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
