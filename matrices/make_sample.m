% Makes sample.mat, in MATLAB or Octave: a small parallel-beam matrix A with pixels in column order,
% an image x and its sinogram m, bins by views. Each pixel is shared between its two nearest bins.
n = 32;
bins = 47;
angles = 0:7.5:172.5;
[across, up] = meshgrid((1:n) - (n + 1) / 2, (n + 1) / 2 - (1:n));
A = sparse(0, n * n);
for angle = angles
    at = across(:) * cosd(angle) + up(:) * sind(angle) + (bins + 1) / 2;
    below = floor(at);
    share = round((at - below) * 4096) / 4096;
    A = [A; sparse([below; below + 1], [1:n * n, 1:n * n]', [1 - share; share], bins, n * n)];
end
x = (hypot(across, up) < 13) + 2 * (hypot(across - 4, up - 5) < 4) - (abs(across + 5) < 2 & abs(up) < 6);
m = reshape(A * x(:), bins, numel(angles));
save('-v7', 'sample.mat', 'A', 'm', 'x');
