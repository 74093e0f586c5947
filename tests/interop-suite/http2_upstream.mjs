// The routes that test_upstreams.py also gives nginx. Takes its port as an argument.
import http2 from "node:http2";

const block = Buffer.alloc(1 << 16);
// Node's default memory limit for a session is below what a hundred stalled streams buffer.
const server = http2.createServer({ settings: { maxConcurrentStreams: 100 }, maxSessionMemory: 100 });
server.on("stream", (stream, headers) => {
  stream.on("error", () => {});
  if (headers[":path"] === "/large") {
    stream.respond();
    const write = () => { while (!stream.destroyed && stream.write(block)); };
    stream.on("drain", write);
    write();
  } else if (headers["content-length"] > 1 << 20) {
    stream.respond({ ":status": 413 });
    stream.end("too large");
  } else {
    stream.resume().on("end", () => {
      if (stream.destroyed) return;
      stream.respond();
      stream.end("ok");
    });
  }
});
server.listen(process.argv[2], "127.0.0.1");
