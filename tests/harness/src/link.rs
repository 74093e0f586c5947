use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// A TCP relay that can add latency, change its target, and drop traffic without closing anything.
/// A connection that was open during an outage stays silent for good, as one that a firewall has
/// forgotten does.
pub struct Link {
    pub port: u16,
    shared: Arc<Shared>,
}

struct Shared {
    target: AtomicU16,
    /// Half of the round trip.
    delay: Duration,
    /// Goes up at each cut and each repair, so it is odd during an outage.
    generation: AtomicU64,
    opened: AtomicUsize,
}

impl Link {
    /// Starts a relay to the loopback port `target`.
    pub fn to(target: u16) -> Self {
        Self::with_round_trip(target, Duration::ZERO)
    }

    /// Starts a relay that adds `round_trip` to each exchange.
    pub fn with_round_trip(target: u16, round_trip: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port");
        let shared = Arc::new(Shared {
            target: target.into(),
            delay: round_trip / 2,
            generation: AtomicU64::default(),
            opened: AtomicUsize::default(),
        });
        let link = Self {
            port: listener.local_addr().expect("an address").port(),
            shared: Arc::clone(&shared),
        };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                shared.accept(client);
            }
        });
        link
    }

    /// Starts or ends an outage.
    pub fn set_dropping(&self, dropping: bool) {
        if is_outage(self.shared.generation.load(SeqCst)) != dropping {
            self.shared.generation.fetch_add(1, SeqCst);
        }
    }

    /// Sends new connections to another port, as a change of DNS would. Open ones stay as they are.
    pub fn move_to(&self, target: u16) {
        self.shared.target.store(target, SeqCst);
    }

    /// How many connections clients have opened so far.
    pub fn connections_opened(&self) -> usize {
        self.shared.opened.load(SeqCst)
    }
}

impl Shared {
    fn accept(self: &Arc<Self>, client: TcpStream) {
        self.opened.fetch_add(1, SeqCst);
        let Ok(server) = TcpStream::connect(("127.0.0.1", self.target.load(SeqCst))) else {
            return;
        };
        let client = Arc::new(client);
        let server = Arc::new(server);
        let opened_in = self.generation.load(SeqCst);
        for (from, to) in [(client.clone(), server.clone()), (server, client)] {
            let (sender, chunks) = mpsc::sync_channel(256);
            std::thread::spawn(move || read_chunks(&from, &sender));
            let shared = Arc::clone(self);
            std::thread::spawn(move || shared.deliver(&chunks, &to, opened_in));
        }
    }

    fn deliver(&self, chunks: &mpsc::Receiver<Chunk>, mut to: &TcpStream, opened_in: u64) {
        let is_up = || !is_outage(opened_in) && self.generation.load(SeqCst) == opened_in;
        let _ = to.set_nodelay(true);
        for chunk in chunks {
            std::thread::sleep(self.delay.saturating_sub(chunk.read_at.elapsed()));
            if is_up() && to.write_all(&chunk.bytes).is_err() {
                break;
            }
        }
        if is_up() {
            let _ = to.shutdown(Shutdown::Both);
        }
    }
}

struct Chunk {
    bytes: Vec<u8>,
    read_at: Instant,
}

fn read_chunks(mut from: &TcpStream, chunks: &mpsc::SyncSender<Chunk>) {
    let mut buffer = [0; 16_384];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let chunk = Chunk {
            bytes: buffer[..count].to_vec(),
            read_at: Instant::now(),
        };
        if chunks.send(chunk).is_err() {
            break;
        }
    }
}

fn is_outage(generation: u64) -> bool {
    generation % 2 == 1
}
