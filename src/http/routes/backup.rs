//! `GET /store`: the whole data set, streamed from one snapshot.

use std::io::Write;

use async_channel::{Receiver, Sender};
use axum::response::Response;

use crate::engine::{DumpScope, stopped};
use crate::error::Result;
use crate::http::SharedServer;
use crate::http::answer::with_content_headers;
use crate::http::connection::response_stream;
use crate::http::content_negotiation::Negotiated;
use crate::http::failure::Failure;
use crate::http::tracking::TrackedRequest;
use crate::io::DataFormat;
use crate::io::results::{INCOMPLETE, ResultFormat};

/// A block of the document, or `None` at its end.
type DumpBlock = Result<Option<Vec<u8>>>;

pub(super) async fn respond(
    server: SharedServer,
    request: TrackedRequest,
    choice: Negotiated,
    scope: DumpScope,
) -> Result<Response, Failure> {
    let format =
        if choice.offer.format == ResultFormat::TriG { DataFormat::TriG } else { DataFormat::NQuads };
    let permit = server.admit_read(&request).await?;
    let blocks = server.engine.spawn(async move |session, sender: &Sender<DumpBlock>| {
        let send = async |block: &[u8]| {
            _ = sender.send(Ok(Some(block.to_vec()))).await;
            Ok(())
        };
        let outcome = request.control().guard(session.dump(scope, format, send)).await;
        drop(request);
        _ = sender.send(outcome.map(|()| None)).await;
    });
    let write = async move |out: &mut dyn Write| write_blocks(&blocks, out).await;
    Ok(with_content_headers(response_stream::start(write, (), permit, choice.gzip).await?, choice))
}

/// Copies the blocks to `out`. After an error the document ends in a line that no parser accepts, so that a part of a
/// backup cannot be restored as the whole.
async fn write_blocks(blocks: &Receiver<DumpBlock>, out: &mut dyn Write) -> Result<()> {
    let mut has_written = false;
    loop {
        match blocks.recv().await.unwrap_or_else(|_| Err(stopped())) {
            Ok(Some(block)) => {
                has_written |= !block.is_empty();
                out.write_all(&block)?;
            }
            Ok(None) => return Ok(()),
            Err(error) => {
                if has_written {
                    _ = writeln!(out, "{INCOMPLETE}");
                }
                return Err(error);
            }
        }
    }
}
