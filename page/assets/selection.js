// What is chosen. The address alone holds it, by names, so that it can be sent as a link and Back restores it.

// Indices, or null: the hosts of a pair, a switch or one direction of a link, and the name of the load to show.
const selection = { src: null, dst: null, switch: null, link: null, load: null };
const linkKey = ({ from, port }) => `${from}:${port}`;

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const unknown = [];
  const find = (key, list, nameOf = (each) => each.name) => {
    const index = given.has(key) ? list.findIndex((each) => nameOf(each) === given.get(key)) : null;
    if (index < 0) unknown.push(given.get(key));
    return index < 0 ? null : index;
  };
  const shown = [...byId("load-source").options].map(({ value }) => ({ name: value }));
  Object.assign(selection, {
    src: find("from", hosts),
    dst: find("to", hosts),
    switch: find("switch", switches),
    link: find("link", loads, linkKey),
    load: shown[find("load", shown) ?? 0].name,
    unknown,
    isDefault: !given.has("from") && !given.has("to"),
  });
}

function followAddress() {
  const before = JSON.stringify(selection);
  readAddress();
  drawSelection();
  byId("source").value = selection.src ?? "";
  byId("destination").value = selection.dst ?? "";
  byId("load-source").value = selection.load;
  if (JSON.stringify(selection) !== before) byId("inspector").scrollTop = 0;
}

function select(changes) {
  const next = { ...selection, ...changes };
  const given = Object.entries({
    from: hosts[next.src]?.name,
    to: hosts[next.dst]?.name,
    switch: switches[next.switch]?.name,
    link: loads[next.link] && linkKey(loads[next.link]),
    load: next.load === byId("load-source").options[0].value ? undefined : next.load,
  });
  const address = `#${new URLSearchParams(given.filter(([, value]) => value !== undefined))}`;
  if (address !== location.hash) history.pushState(null, "", address);
  followAddress();
}

// On a wide screen the panel stays beside the drawings; on a narrow one it lies below the map.
function reveal(changes) {
  select({ switch: null, link: null, ...changes });
  const panel = byId("inspector");
  const { top, bottom } = panel.getBoundingClientRect();
  if (bottom < 120 || top > innerHeight - 120) panel.scrollIntoView({ block: "nearest" });
}

const selectPair = (src, dst) => reveal({ src, dst });
const selectSwitch = (index) => reveal({ switch: index });
const selectLink = (index) => reveal({ link: index });

// `nobody` is the words for a menu's choice of no host, if it has one.
function fillHostMenus(nobody) {
  for (const id of ["source", "destination"]) {
    const options = hosts.map((_, n) => html("option", { value: n }, hostLabel(n)));
    fill(byId(id), nobody && html("option", { value: "" }, nobody), options);
  }
}

function setUpSelection() {
  for (const [id, end] of [["source", "src"], ["destination", "dst"]]) {
    byId(id).addEventListener("change", ({ target: { value } }) =>
      select({ [end]: value === "" ? null : Number(value), switch: null, link: null }));
  }
  byId("load-source").addEventListener("change", ({ target }) => select({ load: target.value }));
  addEventListener("popstate", () => data && followAddress());
}
