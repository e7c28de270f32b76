// Shows the answer that the address names. Each is unpacked only when it is asked for.

const main = document.querySelector("main"), answers = [...document.querySelectorAll("script[id^=run-]")];
const networks = new Map();
let shown, explorer;

async function unpack(key) {
  const bytes = Uint8Array.from(atob(document.getElementById(key).textContent), (letter) => letter.charCodeAt(0));
  if (String.fromCharCode(bytes[0]) === "{") return JSON.parse(new TextDecoder().decode(bytes));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

async function show(key) {
  shown = key;
  const answer = await unpack(key);
  if (!networks.has(answer.network)) networks.set(answer.network, new Network(await unpack(answer.network)));
  if (shown !== key) return; // another has been picked meanwhile
  main.innerHTML = answer.html; // the template has escaped all text in it
  explorer = new Explorer(main.querySelector(".explorer"), networks.get(answer.network), answer);
  for (const link of document.querySelectorAll("a[href^='#run-']")) {
    const isShown = link.hash === `#${key}` || (!main.contains(link) && key.startsWith(link.hash.slice(1)));
    (link.closest("tr") ?? link).classList.toggle("shown", isShown);
  }
  main.dataset.shown = key;
}

async function follow() {
  const key = location.hash.slice(1), isNamed = answers.some((answer) => answer.id === key);
  if (isNamed || !key || !shown) await show(isNamed ? key : answers[0].id);
  if (isNamed) (document.getElementById("overview") ? main : document.body).scrollIntoView();
}

document.addEventListener("click", ({ target }) => {
  const row = target.closest("tr"), link = target.closest("a") ?? row?.querySelector("a");
  if (link?.hash === location.hash) follow(); // the address stays, so nothing else would
  else if (link) location.hash = link.hash;
  else if (row?.dataset.state && getSelection().isCollapsed) {
    explorer.goTo(row.dataset.state);
    main.querySelector(".explorer").scrollIntoView();
  }
});
addEventListener("hashchange", follow);
addEventListener("beforeprint", () => explorer?.drawAll(true));
for (const type of ["afterprint", "resize"]) addEventListener(type, () => matchMedia("print").matches || explorer?.drawAll());
follow();
