// The map's background. With npm, the build puts the countries of Natural Earth (../editor/world.js) in its place.

/** The countries' outlines as SVG path data, in hundredths of a degree east and north. */
export const COUNTRIES = "";
