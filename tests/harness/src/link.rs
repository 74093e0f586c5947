use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// A TCP relay that can drop traffic without closing anything. A connection that was open during
/// an outage stays silent for good, as one that a firewall has forgotten does.
pub struct Link {
    pub port: u16,
    /// Goes up at each cut and each repair, so it is odd during an outage.
    generation: Arc<AtomicU64>,
}

impl Link {
    /// Starts a relay to the loopback port `target`.
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port");
        let link = Self {
            port: listener.local_addr().expect("an address").port(),
            generation: Arc::default(),
        };
        let generation = Arc::clone(&link.generation);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", target)) else {
                    continue;
                };
                let client = Arc::new(client);
                let server = Arc::new(server);
                let opened_in = generation.load(SeqCst);
                for (from, to) in [(client.clone(), server.clone()), (server, client)] {
                    let generation = Arc::clone(&generation);
                    let is_up =
                        move || !is_outage(opened_in) && generation.load(SeqCst) == opened_in;
                    std::thread::spawn(move || relay(&from, &to, is_up));
                }
            }
        });
        link
    }

    /// Starts or ends an outage.
    pub fn set_dropping(&self, dropping: bool) {
        if is_outage(self.generation.load(SeqCst)) != dropping {
            self.generation.fetch_add(1, SeqCst);
        }
    }
}

fn is_outage(generation: u64) -> bool {
    generation % 2 == 1
}

fn relay(mut from: &TcpStream, mut to: &TcpStream, is_up: impl Fn() -> bool) {
    let _ = to.set_nodelay(true);
    let mut buffer = [0; 8192];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        if is_up() && to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    if is_up() {
        let _ = to.shutdown(Shutdown::Both);
    }
}
