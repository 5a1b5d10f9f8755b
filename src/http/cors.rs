//! CORS: lets web pages from the origins of `--cors` call the server.

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::SharedServer;

pub(super) async fn allow(State(server): State<SharedServer>, request: Request, next: Next) -> Response {
    let allowed = &server.settings.cors;
    if allowed.is_empty() {
        return next.run(request).await;
    }
    let origin = request.headers().get(header::ORIGIN).cloned().filter(|origin| {
        allowed.iter().any(|name| name == "*" || name.as_bytes().eq_ignore_ascii_case(origin.as_bytes()))
    });
    // Answer a preflight here, before access control, as a browser sends no token with it.
    let mut response = if origin.is_some() && request.method() == Method::OPTIONS {
        let headers = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST, PUT, DELETE"),
            (
                header::ACCESS_CONTROL_ALLOW_HEADERS,
                "Accept, Authorization, Content-Encoding, Content-Type, AdHash-Workload",
            ),
            (header::ACCESS_CONTROL_MAX_AGE, "600"),
        ];
        (StatusCode::NO_CONTENT, headers).into_response()
    } else {
        next.run(request).await
    };
    let headers = response.headers_mut();
    headers.append(header::VARY, HeaderValue::from_static("Origin"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        let exposed = "Location, Retry-After, AdHash-Mode, AdHash-Inserted, AdHash-Deleted, \
            AdHash-Skipped, AdHash-Warning, AdHash-Conforms, AdHash-Error";
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(exposed));
    }
    response
}
