/** A chunk of its own, which a page downloads when a task first needs it. */

/** The bundles of the web platform's parts, put here by the build. */
declare const PART_SOURCES: Record<string, string>

export default PART_SOURCES
