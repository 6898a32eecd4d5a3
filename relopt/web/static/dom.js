// Children are appended as nodes or as text, never parsed as HTML.
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-")) made.setAttribute(name, value);
    else made[name] = value;
  }
  made.append(...children);
  return made;
}

export const byId = (id) => document.getElementById(id);

export const options = (names, first) => [...(first ? [new Option(first, "")] : []), ...names.map((name) => new Option(name, name))];
