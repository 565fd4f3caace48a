//! The HTTP server: its port, and the limits on its connections.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;

use super::routes::Routes;

const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;
const REQUEST_TIME: Duration = Duration::from_secs(5);
/// Each connection serves one request, so this also bounds a client that reads slowly.
const CONNECTION_TIME: Duration = Duration::from_secs(30);

/// A port that is ours but takes no connections yet. A clash shows before anything is attached,
/// and nobody is served before privileges are dropped.
pub struct Port(TcpSocket);

impl Port {
    pub fn claim(address: SocketAddr) -> Result<Self> {
        let socket = if address.is_ipv6() {
            TcpSocket::new_v6()
        } else {
            TcpSocket::new_v4()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address).map_err(|error| {
            let remedy = match error.kind() {
                ErrorKind::AddrInUse => {
                    "stop the program that uses it, or choose another port with --listen"
                }
                ErrorKind::PermissionDenied => "choose a port above 1023 with --listen",
                _ => "give --listen one of this host's addresses",
            };
            anyhow!("cannot listen on {address}: {error}; {remedy}")
        })?;
        Ok(Self(socket))
    }

    /// Must be called within the runtime.
    pub fn listen(self) -> Result<TcpListener> {
        // Two programs that start together can both bind, and only one can listen.
        let address = self.0.local_addr()?;
        let listener = self
            .0
            .listen(128)
            .with_context(|| format!("cannot listen on {address}"))?;
        log::info!("serving http://{address}/metrics");
        Ok(listener)
    }
}

pub async fn serve(listener: TcpListener, routes: Routes) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely: trying again at once would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let routes = routes.clone();
        tokio::spawn(async move {
            let service = service_fn(|request| {
                let response = routes.respond(request.method(), request.uri());
                async { Ok::<_, Infallible>(response) }
            });
            let connection = http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(REQUEST_TIME)
                .max_buf_size(MAX_REQUEST_BYTES)
                .keep_alive(false)
                .half_close(true)
                .serve_connection(TokioIo::new(stream), service);
            if let Ok(Err(error)) = tokio::time::timeout(CONNECTION_TIME, connection).await {
                log::debug!("HTTP connection failed: {error}");
            }
            drop(permit);
        });
    }
}
