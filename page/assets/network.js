// The network that is shown, as map_data.py packs it.
//
// The scripts of this folder draw the map and the panels for two pages. Each page defines:
//   shownLoad(load)   { share, text, bad, down } for a direction of a link; `share` is null if it is not known
//   chosenRoutes()    the selection's routes, each { switches, links, bottlenecks, colour }
//   switchTrouble(n)  words on what is wrong with a switch, if anything is
//   mapKeys()         more entries for the map's legend
//   drawSelection()   redraws all that follows the selection

let data, switches, hosts, links, loads;

const DRAINED = "Drained: only pairs with no other way pass through it.";

function useNetwork(given) {
  data = given;
  ({ switches, hosts, links, loads } = data);
  const bundles = new Map();
  for (const each of switches) Object.assign(each, { neighbours: [], loads: [] });
  for (const link of links) {
    const key = String([...link.ends].sort());
    if (!bundles.has(key)) bundles.set(key, []);
    Object.assign(link, { bundle: bundles.get(key), loads: [] });
    link.bundle.push(link);
    link.ends.forEach((end, n) => switches[end].neighbours.push(link.ends[1 - n]));
  }
  loads.forEach((load, index) => {
    load.index = index;
    if (load.port) switches[load.switch].loads.push(load);
    if (load.link !== null) links[load.link].loads[links[load.link].ends.indexOf(load.switch)] = load;
    else if (!load.port) [load.back, loads[index - 1].back] = [loads[index - 1], load];
  });
  for (const { loads: [there, back] } of links) [there.back, back.back] = [back, there];
}

// Generated hosts are called h1, h2 and so on; then the switch has the name that people know.
function hostLabel(index) {
  const { name } = hosts[index];
  const place = switches[hosts[index].switch].name;
  return /^h\d+$/.test(name) && !/^s\d+$/.test(place) ? `${place} (${name})` : name;
}

const pairLabel = (src, dst) => fromTo(hostLabel(src), hostLabel(dst));

function loadLabel({ from, to, link, port }) {
  const which = link !== null && (links[link].name || (links[link].bundle.length > 1 && `port ${port}`));
  return `${fromTo(from, to)}${which ? ` (${which})` : ""}`;
}
