// Answers each line of JSON from node.py with one line. Arguments: the package's folder, and
// "quick" or "plain".
"use strict";

const { createRequire } = require("node:module");
const path = require("node:path");
const readline = require("node:readline");
const { Worker } = require("node:worker_threads");
const { Rig } = require("./rig");

// The end of the input ends this process, unless it hangs. So a thread watches the parent too.
const WATCH_PARENT = `
  const parent = require("node:worker_threads").workerData;
  setInterval(() => {
    try {
      process.kill(parent, 0);
      if (process.ppid === parent) return;
    } catch {}
    process.kill(process.pid, "SIGKILL");
  }, 500);`;
new Worker(WATCH_PARENT, { eval: true, workerData: process.ppid }).unref();

// oref0 logs about 1 kB a decision.
console.log = console.error = process.stderr.write = () => true;

const [folder, form] = process.argv.slice(2);
const library = require(`./${form}`).library(createRequire(path.join(folder, "index.js")));
const batches = new Map();

function answer({ batch, finished, people, time, signals }) {
  for (const each of finished) batches.delete(each);
  if (people) {
    batches.set(batch, people.map((person) => new Rig(library, person)));
    return {};
  }
  return { rows: batches.get(batch).map((rig, place) => rig.step(time, ...signals[place])) };
}

function send(message) {
  process.stdout.write(JSON.stringify(message) + "\n");
}

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  try {
    send(answer(JSON.parse(line)));
  } catch (error) {
    send({ error: String(error) });
  }
});
send({ node: process.versions.node });
