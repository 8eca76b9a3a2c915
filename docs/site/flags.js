// Runs in the search worker, before its own listener. To lunr a leading "-" means "without", and
// "--" is a syntax error. So --dry-run becomes "+dry* +run*", which requires both words.
addEventListener("message", ({ data: message }) => {
  if (typeof message.data !== "string") return;
  message.data = message.data.replace(/(?<!\S)-[\w-]*/g, (flag) =>
    (flag.match(/\w+/g) ?? []).map((word) => `+${word}*`).join(" "),
  );
});
