//! The live page's server, on 127.0.0.1 only.
//!
//! It reads copies of the run's state and sends commands through a bounded queue, so no browser can
//! hold up a recording. Every request must name this host, which defeats DNS rebinding; a command
//! must also come from this origin and carry the run's token.

mod pages;
#[cfg(test)]
mod tests;

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::record::live::{Command, LiveState, Mode};
use crate::report::views::STYLE;
use axum::extract::{DefaultBodyLimit, Query, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use pages::Pages;
use serde::Deserialize;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::time::{Duration, Instant};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; frame-ancestors 'none'";
/// How long the server outlives the run, so that an open page gets the final state.
const LAST_LOOK: Duration = Duration::from_millis(500);

/// Apart from [`Monitor::start`], so that a port in use is found before a session is begun.
pub fn bind(port: Option<u16>) -> Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port.unwrap_or(0))).map_err(refused)
}

fn refused(cause: std::io::Error) -> Error {
    Error::new(
        format!("cannot serve the monitor: {cause}"),
        "choose another --port, or pass --no-monitor",
    )
}

/// Serves until dropped.
pub struct Monitor {
    shared: Arc<Shared>,
    _stop: tokio::sync::oneshot::Sender<()>,
}

struct Shared {
    pages: Pages,
    port: u16,
    token: String,
}

impl Monitor {
    pub fn start(listener: TcpListener, live: Arc<LiveState>) -> Result<Self> {
        let port = listener
            .set_nonblocking(true)
            .and_then(|()| listener.local_addr())
            .map_err(refused)?
            .port();
        let shared = Arc::new(Shared {
            pages: Pages::new(live),
            port,
            token: crate::base::random::unguessable_hex()?,
        });
        // Two threads draw at most, however many pages are open.
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(2)
            .build()
            .map_err(refused)?;
        let listener = runtime
            .block_on(async { tokio::net::TcpListener::from_std(listener) })
            .map_err(refused)?;
        let (router, (stop, stopped)) = (router(shared.clone()), tokio::sync::oneshot::channel());
        std::thread::spawn(move || {
            runtime.spawn(axum::serve(listener, router).into_future());
            let _ = runtime.block_on(stopped);
        });
        say!("monitor: http://127.0.0.1:{port}/?token={}", shared.token);
        Ok(Self {
            shared,
            _stop: stop,
        })
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if self
            .shared
            .pages
            .last_poll()
            .is_some_and(|polled: Instant| polled.elapsed() < 4 * LAST_LOOK)
        {
            std::thread::sleep(LAST_LOOK);
        }
    }
}

fn router(shared: Arc<Shared>) -> Router {
    let file = |kind: &'static str, content: &'static str| {
        get(move || async move { ([(header::CONTENT_TYPE, kind)], content) })
    };
    Router::new()
        .route(
            "/",
            file("text/html; charset=utf-8", include_str!("index.html")),
        )
        .route(
            "/page.js",
            file("text/javascript; charset=utf-8", include_str!("page.js")),
        )
        .route("/style.css", file("text/css; charset=utf-8", STYLE))
        .route(
            "/state",
            get(|State(shared): State<Arc<Shared>>| async move { Json(shared.pages.state()) }),
        )
        .route("/unit", get(|shared, part| draw(shared, part, Pages::unit)))
        .route(
            "/units",
            get(|shared, part| draw(shared, part, Pages::units)),
        )
        .route("/control", post(control))
        .layer(DefaultBodyLimit::max(8 * limits::NOTE_BYTES))
        .layer(middleware::from_fn_with_state(shared.clone(), guard))
        .with_state(shared)
}

impl Shared {
    fn names_this_server(&self, value: Option<&HeaderValue>, scheme: &str) -> bool {
        value.is_some_and(|value| {
            ["127.0.0.1", "localhost"]
                .iter()
                .any(|host| *value == format!("{scheme}{host}:{}", self.port))
        })
    }

    fn may_command(&self, headers: &HeaderMap) -> bool {
        let given = headers
            .get("x-token")
            .map_or(&[][..], HeaderValue::as_bytes);
        let difference = given
            .iter()
            .zip(self.token.bytes())
            .fold(0, |difference, (a, b)| difference | (a ^ b));
        self.names_this_server(headers.get(header::ORIGIN), "http://")
            && given.len() == self.token.len()
            && difference == 0
    }
}

async fn guard(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let allowed = shared.names_this_server(request.headers().get(header::HOST), "")
        && (request.method().is_safe() || shared.may_command(request.headers()));
    if !allowed {
        return (
            StatusCode::FORBIDDEN,
            "open the whole address that ripplerig printed, with its token",
        )
            .into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, next.run(request).await).into_response()
}

#[derive(Deserialize)]
struct Part {
    id: usize,
}

/// A panic while drawing fails this request alone.
async fn draw(
    State(shared): State<Arc<Shared>>,
    Query(part): Query<Part>,
    view: fn(&Pages, usize) -> String,
) -> Response {
    let drawn = tokio::task::spawn_blocking(move || view(&shared.pages, part.id)).await;
    drawn
        .map(Html)
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
        .into_response()
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Action {
    Pause,
    Resume,
    Stop,
    Note { text: String },
}

async fn control(
    State(shared): State<Arc<Shared>>,
    Json(action): Json<Action>,
) -> (StatusCode, &'static str) {
    let live = &shared.pages.live;
    let command = match action {
        Action::Pause => Command::Pause,
        Action::Resume => Command::Resume,
        Action::Stop => Command::Stop,
        Action::Note { .. } if live.mode == Mode::Replay => {
            return (StatusCode::CONFLICT, "a replay takes no notes");
        }
        Action::Note { text } if (1..=limits::NOTE_BYTES).contains(&text.trim().len()) => {
            Command::Note(text.trim().to_owned())
        }
        Action::Note { .. } => {
            return (
                StatusCode::UNPROCESSABLE_ENTITY,
                "the note is empty or too long",
            );
        }
    };
    if live.command(command) {
        (StatusCode::OK, "")
    } else {
        (StatusCode::CONFLICT, "the run has ended")
    }
}
