"""oref, the dosing algorithm of OpenAPS, run from its own package in Node.js."""
