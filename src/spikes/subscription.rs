//! A ZeroMQ subscription that notices when its connection has died, and comes back within seconds.
//!
//! A subscriber sends nothing, so a pulled cable looks like a publisher with nothing to say. After a
//! silence, a spare connection is made. If that fails the publisher is gone, and if the spare gets
//! a message that the first connection does not, the first is dead.

use std::time::Duration;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use zeromq::{Socket, SocketEvent, SocketRecv, SubSocket, ZmqMessage, ZmqResult};

const FIRST_CONNECTION: Duration = Duration::from_secs(5);
const LATER_CONNECTION: Duration = Duration::from_secs(1);
const BETWEEN_TRIES: Duration = Duration::from_millis(250);
/// Sync pulses come more often than this.
const SILENCE: Duration = Duration::from_secs(2);
/// Two live connections bring the same message within this time.
const SAME_MESSAGE: Duration = Duration::from_millis(500);
const BATCH: Duration = Duration::from_millis(5);

pub enum Received {
    Message(ZmqMessage),
    /// Messages may be missing from here to the next one, for this reason.
    Break(String),
}

struct Connection {
    socket: SubSocket,
    /// Whether the socket has told of a disconnection.
    has_closed: Box<dyn FnMut() -> bool + Send>,
}

pub struct Subscription {
    address: String,
    connection: Option<Connection>,
    spare: Option<Connection>,
    /// What only the spare has brought, with the time of the first.
    spare_messages: Vec<ZmqMessage>,
    spare_spoke: Option<Instant>,
    last_sign_of_life: Instant,
}

impl Subscription {
    pub async fn open(address: &str) -> Result<Self, String> {
        Ok(Self {
            address: address.to_owned(),
            connection: Some(Connection::open(address, FIRST_CONNECTION).await?),
            spare: None,
            spare_messages: Vec::new(),
            spare_spoke: None,
            last_sign_of_life: Instant::now(),
        })
    }

    /// What comes in the next few milliseconds.
    pub async fn receive(&mut self) -> Vec<Received> {
        let Some(connection) = &mut self.connection else {
            sleep(BETWEEN_TRIES).await;
            self.connection = Connection::open(&self.address, LATER_CONNECTION).await.ok();
            self.last_sign_of_life = Instant::now();
            return Vec::new();
        };
        let mut messages = Vec::new();
        let mut outcome = connection.receive(&mut messages).await;
        if !messages.is_empty() {
            self.last_sign_of_life = Instant::now();
            self.drop_spare();
        } else if outcome.is_ok() {
            outcome = self.test_silence().await;
        }
        let mut received = Vec::from_iter(messages.into_iter().map(Received::Message));
        if let Err(reason) = outcome {
            received.push(Received::Break(reason));
            received.extend(self.spare_messages.drain(..).map(Received::Message));
            self.connection = self.spare.take().filter(|_| self.spare_spoke.is_some());
            self.last_sign_of_life = Instant::now();
            self.drop_spare();
        }
        received
    }

    fn drop_spare(&mut self) {
        self.spare = None;
        self.spare_messages.clear();
        self.spare_spoke = None;
    }

    async fn test_silence(&mut self) -> Result<(), String> {
        if let Some(spare) = &mut self.spare
            && spare.receive(&mut self.spare_messages).await.is_err()
        {
            self.drop_spare();
        }
        if !self.spare_messages.is_empty() {
            let is_alone =
                self.spare_spoke.get_or_insert_with(Instant::now).elapsed() > SAME_MESSAGE;
            return if is_alone {
                Err("went dead".to_owned())
            } else {
                Ok(())
            };
        }
        if self.last_sign_of_life.elapsed() > SILENCE {
            self.drop_spare();
            let spare = Connection::open(&self.address, LATER_CONNECTION).await;
            self.spare = Some(spare.map_err(|_| "is lost: check the network cable")?);
            self.last_sign_of_life = Instant::now();
        }
        Ok(())
    }
}

impl Connection {
    async fn open(address: &str, patience: Duration) -> Result<Self, String> {
        match timeout(patience, Self::subscribe(address)).await {
            Ok(opened) => opened.map_err(|cause| cause.to_string()),
            Err(_) => Err("no answer".to_owned()),
        }
    }

    async fn subscribe(address: &str) -> ZmqResult<Self> {
        let mut socket = SubSocket::new();
        socket.connect(address).await?;
        // The first frame is a binary type, so the documented prefixes never match.
        socket.subscribe("").await?;
        let mut monitor = socket.monitor();
        let has_closed = move || {
            std::iter::from_fn(|| monitor.try_recv().ok())
                .any(|it| matches!(it, SocketEvent::Disconnected(_)))
        };
        Ok(Self {
            socket,
            has_closed: Box::new(has_closed),
        })
    }

    async fn receive(&mut self, messages: &mut Vec<ZmqMessage>) -> Result<(), String> {
        let deadline = Instant::now() + BATCH;
        while Instant::now() < deadline
            && let Ok(received) = timeout_at(deadline, self.socket.recv()).await
        {
            messages.push(received.map_err(|cause| format!("broke ({cause})"))?);
        }
        if (self.has_closed)() {
            Err("closed".to_owned())
        } else {
            Ok(())
        }
    }
}
