// Runs in the search worker, before its own listener. To lunr a leading "-" means "without", and
// "--" is a syntax error, so a query for --initial or -n would find nothing.
addEventListener("message", ({ data: message }) => {
  if (typeof message.data === "string") message.data = message.data.replace(/(^|\s)-+/g, "$1");
});
