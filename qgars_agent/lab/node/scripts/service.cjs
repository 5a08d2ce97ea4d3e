// A JSON API whose requests cost a fixed CPU time, however fast the machine is just then.
// GET /2000/500 encodes and decodes records for 2000 µs, then asks the next service for /500.
// It traces each request as Zipkin does, and GET /spans gives the spans in Zipkin's v2 format.
const http = require("node:http");

const { name, port, next, backlog } = JSON.parse(process.argv[2]);
const agent = new http.Agent({ keepAlive: true });
const records = Array.from({ length: 8 }, (_, id) => ({ id, title: `item ${id}`, price: id * 1.25 }));
// A longer gap between two looks at the clock, in µs, was spent off the CPU.
const PREEMPTED = 150;
// The part by which each request moves the estimate of the overhead.
const SMOOTHING = 0.05;
const spans = [];

const micros = () => Math.round((performance.timeOrigin + performance.now()) * 1000);
const newId = () => Math.floor(Math.random() * 2 ** 52).toString(16).padStart(16, "0");

function startSpan(kind, traceId, parentId) {
  const localEndpoint = { serviceName: name };
  return { traceId, parentId, id: newId(), kind, name: "get", timestamp: micros(), localEndpoint };
}

function endSpan(span) {
  span.duration = Math.max(micros() - span.timestamp, 1);
  spans.push(span);
}

// What a request costs besides its work (HTTP, tracing, garbage collection) comes off the work.
let overhead = 0;
let expectedCpu = null;

function work(cost) {
  const { user, system } = process.cpuUsage();
  if (expectedCpu !== null) {
    overhead += SMOOTHING * (Math.min(user + system - expectedCpu, cost) - overhead);
  }
  // The loop uses the wall clock, since asking the kernel for CPU time would invite it to preempt.
  let [spent, count, last] = [0, 0, performance.now()];
  while (spent < cost - overhead) {
    count += JSON.parse(JSON.stringify(records)).length;
    const now = performance.now();
    if ((now - last) * 1000 < PREEMPTED) spent += (now - last) * 1000;
    last = now;
  }
  expectedCpu = user + system + spent;
  return count;
}

let calls = 0;

function callNext(path, parent, done) {
  const span = startSpan("CLIENT", parent.traceId, parent.id);
  const headers = { "x-b3-traceid": span.traceId, "x-b3-spanid": span.id };
  const finish = (status) => {
    endSpan(span);
    done(status);
  };
  http
    .get({ host: "127.0.0.1", port: next[calls++ % next.length], path, headers, agent }, (reply) => {
      reply.resume().on("end", () => finish(reply.statusCode));
    })
    .on("error", () => finish(502));
}

const server = http.createServer((request, response) => {
  if (request.url === "/spans") return response.end(`${JSON.stringify(spans)}\n`);
  const { "x-b3-traceid": traceId = newId(), "x-b3-spanid": parentId } = request.headers;
  const span = startSpan("SERVER", traceId, parentId);
  const [cost, ...rest] = request.url.slice(1).split("/");
  const count = work(Number(cost));
  const answer = (status) => {
    endSpan(span);
    response.statusCode = status;
    response.end(`${JSON.stringify({ count })}\n`);
  };
  if (rest.length) callNext(`/${rest.join("/")}`, span, answer);
  else answer(200);
});
// Closing an idle connection could race with a caller that reuses it.
server.keepAliveTimeout = 0;
server.listen({ host: "127.0.0.1", port, backlog });
