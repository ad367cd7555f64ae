// Each visible text with its WCAG contrast ratio, as the browser has coloured it, and the charts'
// colours on their grounds. Disabled buttons are exempt.
() => {
  const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  const luminance = (colour) => {
    pen.fillStyle = colour;
    pen.fillRect(0, 0, 1, 1);
    const [red, green, blue] = [...pen.getImageData(0, 0, 1, 1).data]
      .map((byte) => byte / 255)
      .map((each) => (each <= 0.04045 ? each / 12.92 : ((each + 0.055) / 1.055) ** 2.4));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
  };
  const ratio = (...colours) => Math.max(...colours.map(luminance)) / Math.min(...colours.map(luminance));
  const ground = (node) => {
    const colour = getComputedStyle(node).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? ground(node.parentElement) : colour;
  };
  const hasText = (node) => node.value || [...node.childNodes].some((each) => each.nodeType === Node.TEXT_NODE && each.data.trim());
  const texts = [...document.querySelectorAll("body *:not(meter, :disabled)")]
    .filter((node) => node.checkVisibility() && hasText(node))
    .map((node) => [node.textContent, ratio(getComputedStyle(node).color, ground(node))]);
  const themed = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
  const inks = ["ink", "faint", "trace", "good", "doubtful", "lost", "alarm", ...[0, 1, 2, 3, 4].map((each) => `path-${each}`)];
  return {
    texts: [...texts, ...inks.map((name) => [name, ratio(themed(name), themed("card"))])],
    shapes: [...inks, "edge"].flatMap((name) => ["well", "page"].map((on) => [name, ratio(themed(name), themed(on))])),
  };
}
