//! Sources that are plain streams of bytes: a TCP connection and a pipe.

use std::io::{self, ErrorKind, Read};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use socket2::{SockRef, TcpKeepalive};

use super::{Delivery, Port, Reading};
use crate::wire::Line;

const BUFFER: usize = 1 << 14;

/// A serial device server in raw mode.
pub struct Tcp {
    address: String,
    /// Only ever read.
    stream: Option<Box<dyn Read + Send>>,
}

impl Tcp {
    pub fn connect(address: &str) -> Result<Self> {
        let mut failure = anyhow!("the name has no address");
        for socket in
            address.to_socket_addrs().with_context(|| format!("cannot find tcp://{address}; check the host's name"))?
        {
            match Tcp::dial(socket) {
                Ok(stream) => return Ok(Tcp { address: address.to_owned(), stream: Some(Box::new(stream)) }),
                Err(error) => failure = error.into(),
            }
        }
        Err(anyhow!(
            "cannot connect to tcp://{address}: {failure}; check the port, and that the server is in raw TCP mode with a connection free"
        ))
    }

    fn dial(socket: std::net::SocketAddr) -> io::Result<TcpStream> {
        let stream = TcpStream::connect_timeout(&socket, Duration::from_secs(3))?;
        stream.set_read_timeout(Some(Duration::from_millis(50)))?;
        // A side that never sends would otherwise not learn that the server has lost power. The probes carry no data.
        SockRef::from(&stream).set_tcp_keepalive(
            &TcpKeepalive::new().with_time(Duration::from_secs(10)).with_interval(Duration::from_secs(2)),
        )?;
        Ok(stream)
    }
}

impl Port for Tcp {
    fn read(&mut self, _patience: Duration) -> io::Result<Reading> {
        let mut buffer = [0; BUFFER];
        match self.stream.as_mut().ok_or(ErrorKind::NotConnected)?.read(&mut buffer) {
            Ok(0) => Err(io::Error::other("the server closed the connection")),
            Ok(len) => Ok(Reading::Delivered(Delivery { bytes: buffer[..len].to_vec(), ..Delivery::default() })),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) =>
            {
                Ok(Reading::Idle)
            }
            Err(error) => Err(error),
        }
    }

    fn reopen(&mut self, _line: Line) -> Result<()> {
        self.stream = None;
        *self = Tcp::connect(&self.address)?;
        Ok(())
    }
}

/// A read of a pipe cannot be interrupted, so a thread of its own waits in it.
pub struct Pipe(Receiver<Vec<u8>>);

impl Pipe {
    pub fn standard_input() -> Self {
        let (sender, receiver) = sync_channel(4);
        std::thread::spawn(move || {
            let mut buffer = [0; BUFFER];
            while let Ok(len @ 1..) = io::stdin().read(&mut buffer)
                && sender.send(buffer[..len].to_vec()).is_ok()
            {}
        });
        Pipe(receiver)
    }
}

impl Port for Pipe {
    fn read(&mut self, patience: Duration) -> io::Result<Reading> {
        Ok(match self.0.recv_timeout(patience) {
            Ok(bytes) => Reading::Delivered(Delivery { bytes, ..Delivery::default() }),
            Err(RecvTimeoutError::Timeout) => Reading::Idle,
            Err(RecvTimeoutError::Disconnected) => Reading::Ended,
        })
    }

    fn reopen(&mut self, _line: Line) -> Result<()> {
        Err(anyhow!("a pipe cannot be opened again"))
    }
}
