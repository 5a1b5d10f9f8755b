//! The accept loop, and graceful shutdown.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_channel::Receiver;
use axum::Router;
use futures_util::TryFutureExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};

use super::socket::Socket;
use crate::error::Result;
use crate::http::Server;

/// The limit, in bytes, on the request line and the headers together.
const MAX_HEAD_BYTES: usize = 128 << 10;
/// The pause after a failure to accept a connection.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

pub(crate) async fn run(
    socket: std::net::TcpListener,
    router: Router,
    server: &Server,
    stops: &Receiver<()>,
) -> Result<()> {
    socket.set_nonblocking(true)?;
    let (listener, limits) = (TcpListener::from_std(socket)?, &server.settings.limits);
    let (slots, stopping) = (Arc::new(Semaphore::new(limits.connections)), watch::Sender::new(()));
    let mut http = http1::Builder::new();
    // The header timeout starts when the previous response ends, so it also limits idle connections.
    http.timer(TokioTimer::new()).header_read_timeout(limits.client_timeout).max_buf_size(MAX_HEAD_BYTES);
    // The socket itself finds out whether a client that has stopped sending is gone.
    http.half_close(true);
    log::info!("listening on http://{}", server.address);
    loop {
        let accept = async { (slots.clone().acquire_owned().await, listener.accept().await) };
        let (slot, accepted) = tokio::select! {
            next = accept => next,
            _ = stops.recv() => break,
        };
        match accepted {
            Ok((stream, peer)) => {
                let (socket, stopping) = (Socket::new(stream, limits.client_timeout), stopping.subscribe());
                let connection = serve_connection(http.clone(), socket, peer, router.clone(), stopping);
                tokio::spawn(async move { (connection.await, drop(slot)) });
            }
            // An accept error, such as running out of file descriptors, usually clears as connections end.
            Err(error) => {
                log::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }
    drop(listener);
    log::info!("stopping once the running requests have ended; a second signal cancels them");
    stopping.send_replace(());
    tokio::select! {
        () = stopping.closed() => {}
        _ = stops.recv() => log::warn!("the running requests are cancelled"),
    }
    Ok(())
}

/// Serves the requests of one connection. Graceful shutdown waits until `stopping` is dropped.
async fn serve_connection(
    http: http1::Builder,
    mut socket: Socket,
    peer: SocketAddr,
    router: Router,
    mut stopping: watch::Receiver<()>,
) {
    let (router, abort) = (TowerToHyperService::new(router), socket.abort.clone());
    let progress = socket.progress();
    let service = service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(peer);
        let (abort, pending) = (abort.clone(), progress.begin());
        router.call(request).map_ok(|response| response.map(|body| abort.on_error(body, pending)))
    });
    let outcome = {
        let mut connection = pin!(http.serve_connection(TokioIo::new(&mut socket), service));
        tokio::select! {
            biased;
            outcome = &mut connection => outcome,
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    drop(stopping);
    if outcome.err().is_none_or(|error| error.is_parse()) {
        socket.linger().await;
    }
}
