use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// A TCP relay that can drop traffic without closing anything. A connection that was open during
/// an outage stays silent for good, as one that a firewall has forgotten does.
pub struct Link {
    pub port: u16,
    /// Goes up at each cut and each repair, so it is odd during an outage.
    era: Arc<AtomicU64>,
}

impl Link {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port");
        let link = Self {
            port: listener.local_addr().expect("an address").port(),
            era: Arc::default(),
        };
        let era = Arc::clone(&link.era);
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", target)) else {
                    continue;
                };
                let (near, far, born) = (Arc::new(near), Arc::new(far), era.load(SeqCst));
                for (from, to) in [(near.clone(), far.clone()), (far, near)] {
                    let era = Arc::clone(&era);
                    std::thread::spawn(move || {
                        relay(&from, &to, || born % 2 == 0 && era.load(SeqCst) == born)
                    });
                }
            }
        });
        link
    }

    pub fn set_dropping(&self, dropping: bool) {
        if (self.era.load(SeqCst) % 2 == 1) != dropping {
            self.era.fetch_add(1, SeqCst);
        }
    }
}

fn relay(mut from: &TcpStream, mut to: &TcpStream, is_up: impl Fn() -> bool) {
    let (_, mut buffer) = (to.set_nodelay(true), [0; 8192]);
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        if is_up() && to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    if is_up() {
        let _ = to.shutdown(Shutdown::Both);
    }
}
