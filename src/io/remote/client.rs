//! An HTTP request that has its own connection and thread, so that dropping it closes the connection at once.

use std::sync::Arc;
use std::time::Duration;

use async_channel::{Receiver, Sender};
use ureq::Agent;
use ureq::config::Config;
use ureq::tls::{RootCerts, TlsConfig};

use crate::error::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// The settings of a client that follows no redirect, and takes no status for an error. A server on loopback
/// `is_local`, and is reached without the environment's proxy and without compression.
pub(crate) fn config(roots: RootCerts, is_local: bool) -> Config {
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but the other provider builds for minutes"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(provider).root_certs(roots);
    let config = Config::builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        // A redirect would turn a POST into a GET, whose success would pass for that of an update.
        .max_redirects(0)
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .user_agent(concat!("adhash/", env!("CARGO_PKG_VERSION")));
    if is_local { config.proxy(None).accept_encoding("identity") } else { config }.build()
}

/// Why a request has got no response.
pub(crate) fn reason(error: ureq::Error) -> String {
    match error {
        ureq::Error::Io(error) => error.to_string(),
        error => error.to_string(),
    }
}

/// A response in flight, received in parts from the request's thread. Dropping it closes the connection.
pub(crate) struct ResponseParts<T> {
    parts: Receiver<Result<T>>,
    agent: Agent,
}

impl<T: Send + 'static> ResponseParts<T> {
    /// Runs `request` on a new thread. If it fails, its error is the last part.
    pub(crate) fn spawn(
        config: &Config,
        request: impl FnOnce(Agent, &Sender<Result<T>>) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let (agent, (sender, parts)) = (config.new_agent(), async_channel::bounded(2));
        let pending = Self { parts, agent: agent.clone() };
        std::thread::Builder::new().name("request".into()).spawn(move || {
            if let Err(error) = request(agent, &sender) {
                _ = sender.send_blocking(Err(error));
            }
        })?;
        Ok(pending)
    }

    pub(crate) async fn next(&self) -> Result<T> {
        // Yield first: if a part were always ready, a cancellation would never be polled.
        tokio::task::yield_now().await;
        self.parts.recv().await.unwrap_or_else(|_| Err(Error::internal("the response has no more parts")))
    }
}

impl<T> Drop for ResponseParts<T> {
    fn drop(&mut self) {
        self.agent.clone().shutdown();
    }
}
