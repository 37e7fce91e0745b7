// The address holds the open bed, so that it can be bookmarked and Back works.

export const STATION_LINK = "#/";

export function bedLink(name) {
  return `#/?${new URLSearchParams({ bed: name })}`;
}

/** The bed that the address names, or null at the central station. */
export function openBed() {
  return new URLSearchParams(location.hash.split("?")[1] ?? "").get("bed");
}
